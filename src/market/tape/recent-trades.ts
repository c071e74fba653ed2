import type { Trade } from "./trade.js";

/** 2.5 KB an instrument. */
const KEPT = 64;
const FIELDS = 5;
const SIDES = [null, "buy", "sell"] as const;

/**
 * An instrument's last trades, as numbers in a ring buffer. Objects would survive into V8's old generation, where they
 * are costly to collect.
 */
export class RecentTrades {
  private readonly ring = new Float64Array(KEPT * FIELDS);
  /** By their places in the ring, the rare amounts that are too long for a number. */
  private longAmounts: (string | undefined)[] | undefined;
  private count = 0;
  private lastPrice = -Infinity;
  private isDowntick = false;

  /** Also sets the trade's `isDowntick`. */
  add(trade: Trade): void {
    const { ring } = this;
    if (trade.price !== this.lastPrice) this.isDowntick = trade.price < this.lastPrice;
    this.lastPrice = trade.price;
    trade.isDowntick = this.isDowntick;
    const at = (this.count++ % KEPT) * FIELDS;
    ring[at] = trade.price;
    if (typeof trade.amount === "number") ring[at + 1] = trade.amount;
    else this.longAmounts ??= [];
    if (this.longAmounts) this.longAmounts[at / FIELDS] = typeof trade.amount === "string" ? trade.amount : undefined;
    ring[at + 2] = SIDES.indexOf(trade.side);
    ring[at + 3] = trade.time;
    ring[at + 4] = Number(this.isDowntick);
  }

  /** Oldest first, without the newest `skipped`. */
  all(skipped = 0): Trade[] {
    const trades: Trade[] = [];
    for (let index = Math.max(0, this.count - KEPT); index < this.count - skipped; index++) {
      const [price, short, side, time, isDowntick] = this.ring.subarray((index % KEPT) * FIELDS);
      const amount = this.longAmounts?.[index % KEPT] ?? short;
      trades.push({ price, amount, side: SIDES[side], time, isDowntick: isDowntick === 1 });
    }
    return trades;
  }
}
