import type { Decimal } from "../decimal.js";
import { LevelTree } from "./level-tree.js";
import { BID, type Side } from "./levels.js";

/**
 * A scratch book in which changes are applied and checked. No client sees it until an `OrderBook` adopts it, which
 * copies nothing.
 */
export class StagingBook {
  bids = new LevelTree();
  asks = new LevelTree();

  of(side: Side): LevelTree {
    return side === BID ? this.bids : this.asks;
  }

  /** An amount of 0 deletes. */
  set(side: Side, price: number, amount: Decimal): void {
    this.of(side).set(price * side, amount);
  }

  truncate(depth: number): void {
    this.bids.truncate(depth);
    this.asks.truncate(depth);
  }
}
