import type { Sum } from "../decimal.js";
import { ASK, BID, emptyLevels, forEachDifference, type Levels, type Side } from "./levels.js";
import type { OrderBook } from "./order-book.js";

/** New amounts, 0 for a level that has gone; best first. */
export type LevelChanges = [price: number, amount: Sum][];

function changesBetween(side: Side, before: Levels, after: Levels): LevelChanges {
  const changes: LevelChanges = [];
  forEachDifference(before, after, (rank, _old, amount) => void changes.push([rank * side + 0, amount]));
  return changes.reverse();
}

/** Follows a whole book for those who pass it on, at a cost that follows its changes. */
export class BookTracker {
  private bids = emptyLevels();
  private asks = emptyLevels();

  /** Moves to this book, which may be another than the last. */
  advance(book: OrderBook): [bids: LevelChanges, asks: LevelChanges] {
    const { bids, asks } = this;
    this.bids = book.bids.levels.clone();
    this.asks = book.asks.levels.clone();
    return [changesBetween(BID, bids, this.bids), changesBetween(ASK, asks, this.asks)];
  }
}
