import type { Decimal } from "../decimal.js";
import type { BookSide } from "./book-side.js";
import { ASK, BID, bestOf, differences, emptyLevels, type Levels, type Side } from "./levels.js";
import type { OrderBook } from "./order-book.js";
import type { SideImage } from "./side-image.js";

/** New amounts, 0 for a level that has gone; best first. */
export type LevelChanges = [price: number, amount: Decimal][];
export type Sides = [bids: LevelChanges, asks: LevelChanges];

class SideTracker {
  /** A tree, or rank and amount in turn. The rows of an image are compared as they are, which spares building a tree. */
  private held: Levels | Decimal[] = [];

  constructor(private readonly side: Side) {}

  advance(now: BookSide): LevelChanges {
    return now.image ? this.advanceToImage(now.image) : this.advanceToTree(now.frozen());
  }

  levels(): LevelChanges {
    const rows = this.rows();
    const levels: LevelChanges = [];
    for (let at = 0; at < rows.length; at += 2) levels.push([this.priceOf(rows[at]), rows[at + 1]]);
    return levels;
  }

  private advanceToImage({ rows, length }: SideImage): LevelChanges {
    const before = this.rows();
    const changes: LevelChanges = [];
    let old = 0;
    for (let at = 0; at < length; at += 2) {
      const rank = rows[at];
      for (; old < before.length && (before[old] as number) < rank; old += 2)
        changes.push([this.priceOf(before[old]), 0]);
      const isKnown = old < before.length && before[old] === rank;
      if (!isKnown || before[old + 1] !== rows[at + 1]) changes.push([this.priceOf(rank), rows[at + 1]]);
      if (isKnown) old += 2;
    }
    for (; old < before.length; old += 2) changes.push([this.priceOf(before[old]), 0]);
    // Filling the same array again leaves no garbage.
    for (let at = 0; at < length; at++) before[at] = rows[at];
    if (before.length > length) before.length = length;
    this.held = before;
    return changes;
  }

  private advanceToTree(tree: Levels): LevelChanges {
    const rows = differences(this.tree(), tree);
    const changes: LevelChanges = [];
    for (let at = 0; at < rows.length; at += 3) changes.push([this.priceOf(rows[at]), rows[at + 2]]);
    this.held = tree;
    return changes;
  }

  private rows(): Decimal[] {
    return Array.isArray(this.held) ? this.held : bestOf(this.held, Infinity);
  }

  private tree(): Levels {
    const { held } = this;
    if (!Array.isArray(held)) return held;
    const tree = emptyLevels();
    for (let at = 0; at < held.length; at += 2) tree.set(held[at] as number, held[at + 1]);
    return tree;
  }

  private priceOf(rank: Decimal): number {
    return (rank as number) * this.side + 0;
  }
}

/** Reports which levels changed since the last call, at a cost that grows with the upstream's message, not the book. */
export class BookTracker {
  private readonly bids = new SideTracker(BID);
  private readonly asks = new SideTracker(ASK);

  /** Returns the changes since the last call, which may have been given a different book. */
  advance(book: OrderBook): Sides {
    return [this.bids.advance(book.bids), this.asks.advance(book.asks)];
  }

  /** The whole book as it was at the last `advance`. */
  levels(): Sides {
    return [this.bids.levels(), this.asks.levels()];
  }
}
