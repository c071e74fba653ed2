import type { Decimal } from "../decimal.js";
import { LevelTree } from "./level-tree.js";
import { ASK, BID, type Side } from "./levels.js";

/**
 * A scratch book in which changes are applied and checked. No client sees it until an `OrderBook` adopts it, which
 * copies nothing.
 */
export class StagingBook {
  readonly sides: Record<Side, LevelTree> = { [BID]: new LevelTree(), [ASK]: new LevelTree() };

  /** An amount of 0 deletes. */
  set(side: Side, price: number, amount: Decimal): void {
    this.sides[side].set(price * side, amount);
  }

  truncate(depth: number): void {
    for (const levels of Object.values(this.sides)) levels.truncate(depth);
  }
}
