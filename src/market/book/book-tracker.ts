import type { Sum } from "../decimal.js";
import { ASK, BID, differences, emptyLevels, type Levels, type Side } from "./levels.js";
import type { OrderBook } from "./order-book.js";

/** New amounts, 0 for a level that has gone; best first. */
export type LevelChanges = [price: number, amount: Sum][];

function changesBetween(side: Side, before: Levels, after: Levels): LevelChanges {
  const changes: LevelChanges = [];
  const rows = differences(before, after);
  for (let at = 0; at < rows.length; at += 3) changes.push([(rows[at] as number) * side + 0, rows[at + 2]]);
  return changes;
}

/** Reports which levels changed since the last call. The cost grows with the changes, not the size of the book. */
export class BookTracker {
  private bids = emptyLevels();
  private asks = emptyLevels();

  /** Returns the changes since the last call, which may have been given a different book. */
  advance(book: OrderBook): [bids: LevelChanges, asks: LevelChanges] {
    const { bids, asks } = this;
    this.bids = book.bids.frozen();
    this.asks = book.asks.frozen();
    return [changesBetween(BID, bids, this.bids), changesBetween(ASK, asks, this.asks)];
  }
}
