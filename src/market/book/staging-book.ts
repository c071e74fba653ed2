import type { Decimal } from "../decimal.js";
import { ASK, BID, emptyLevels, type Levels, type Side, setLevel, truncate } from "./levels.js";

/**
 * A scratch book in which changes are applied and checked. No client sees it until an `OrderBook` adopts it, which
 * copies nothing.
 */
export class StagingBook {
  readonly sides: Record<Side, Levels> = { [BID]: emptyLevels(), [ASK]: emptyLevels() };

  /** An amount of 0 deletes. */
  set(side: Side, price: number, amount: Decimal): void {
    setLevel(this.sides[side], price * side, amount);
  }

  truncate(depth: number): void {
    for (const levels of Object.values(this.sides)) truncate(levels, depth);
  }
}
