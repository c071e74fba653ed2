import type { Sum } from "./decimal.js";
import { bestOf, emptyLevels, type Levels, type Side, type SortedSide } from "./levels.js";
import { NO_ORDERS, ROW, type SideImage } from "./side-image.js";

/**
 * One side of a book. An image is sorted already and answers for the best levels by itself, so it is merged into the
 * tree only when the tree is read.
 */
export class BookSide implements SortedSide {
  private tree: Levels<number> = emptyLevels();
  /** The rows of the last image, until a change by `set`. */
  private image: number[] | undefined;
  /** The rows that the tree holds, where they came from an image. */
  private merged: number[] | undefined;
  private isTreeBehind = false;

  constructor(readonly side: Side) {}

  get levels(): Levels<number> {
    if (this.isTreeBehind && this.image) this.merge(this.image);
    return this.tree;
  }

  /** Infinity for an empty side. */
  get bestRank(): number {
    return (this.image ? this.image[0] : this.tree.minKey()) ?? Infinity;
  }

  best(depth: number): Sum[] {
    const { image } = this;
    if (!image) return bestOf(this.tree, depth);
    const rows = image.slice(0, 2 * Math.min(depth, image.length / ROW));
    for (let at = 0, from = 0; at < rows.length; at += 2, from += ROW) {
      rows[at] = image[from];
      rows[at + 1] = image[from + 1];
    }
    return rows;
  }

  /** An amount of 0 deletes. */
  set(price: number, amount: number): void {
    const { levels } = this;
    this.image = this.merged = undefined;
    if (amount === 0) levels.delete(price * this.side);
    else levels.set(price * this.side, amount);
  }

  clear(): void {
    this.image = this.merged = undefined;
    this.tree = emptyLevels();
  }

  /** False if the image is the same as the last. */
  replace({ rows, length }: SideImage): boolean {
    const { image } = this;
    if (image?.length === length) {
      let at = 0;
      while (at < length && image[at] === rows[at]) at++;
      if (at === length) return false;
      for (; at < length; at++) image[at] = rows[at];
    } else {
      this.image = rows.slice(0, length);
    }
    this.isTreeBehind = true;
    return true;
  }

  /** Touches the tree only where it differs from the image, so that its clones go on sharing the rest. */
  private merge(image: number[]): void {
    const { tree } = this;
    const held = this.merged ?? tree.toArray().flatMap(([rank, amount]) => [rank, amount, NO_ORDERS]);
    let old = 0;
    for (let at = 0; at < image.length; at += ROW) {
      const rank = image[at];
      for (; old < held.length && held[old] < rank; old += ROW) tree.delete(held[old]);
      const isKnown = old < held.length && held[old] === rank;
      if (!isKnown || held[old + 1] !== image[at + 1]) tree.set(rank, image[at + 1]);
      if (isKnown) old += ROW;
    }
    for (; old < held.length; old += ROW) tree.delete(held[old]);
    this.merged = image.slice();
    this.isTreeBehind = false;
  }
}
