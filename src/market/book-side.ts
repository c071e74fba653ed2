import { emptyLevels, type Levels, type Side } from "./levels.js";
import { NO_ORDERS, ROW, type SideImage } from "./side-image.js";

export class BookSide {
  levels: Levels<number> = emptyLevels();
  /** The rows of the last image, for as long as `levels` equals it. */
  private image: number[] | undefined;

  constructor(readonly side: Side) {}

  /** An amount of 0 deletes. */
  set(price: number, amount: number): void {
    this.image = undefined;
    if (amount === 0) this.levels.delete(price * this.side);
    else this.levels.set(price * this.side, amount);
  }

  restore(levels: Levels<number>): void {
    this.image = undefined;
    this.levels = levels;
  }

  /** Merges the image against the previous one and touches the tree only where they differ. True if they do. */
  replace({ rows, length }: SideImage): boolean {
    const { levels } = this;
    this.image ??= levels.toArray().flatMap(([rank, amount]) => [rank, amount, NO_ORDERS]);
    const held = this.image;
    let changed = false;
    let old = 0;
    for (let at = 0; at < length; at += ROW) {
      const rank = rows[at];
      for (; old < held.length && held[old] < rank; old += ROW) {
        levels.delete(held[old]);
        changed = true;
      }
      const known = old < held.length && held[old] === rank;
      if (!known || held[old + 1] !== rows[at + 1]) {
        levels.set(rank, rows[at + 1]);
        changed = true;
      } else if (held[old + 2] !== rows[at + 2]) {
        changed = true;
      }
      if (known) old += ROW;
    }
    for (; old < held.length; old += ROW) {
      levels.delete(held[old]);
      changed = true;
    }
    if (changed) {
      for (let at = 0; at < length; at++) held[at] = rows[at];
      if (held.length !== length) held.length = length;
    }
    return changed;
  }
}
