import type { Trade } from "../market/tape/trade.js";
import type { Recovery } from "./messages.js";
import { toPrint } from "./tape-transfer.js";

/** Longer than an edge takes to leave a feed node that has failed in any way. */
const KEPT_MS = 15_000;
const KEPT_TRADES = 5000;
const FIRST_TRIM = 64;

/** A feed node's latest unbroken run of one instrument's trades. Times are milliseconds on its monotonic clock. */
export class TradeLog {
  private entries: { trade: Trade; at: number }[] = [];
  /** Every trade since then is here. Undefined while no source delivers. */
  private since: number | undefined;
  private trimAt = FIRST_TRIM;

  constructor(private readonly now: () => number) {}

  setLive(isLive: boolean): void {
    if (isLive) this.since ??= this.now();
    else if (this.since !== undefined) [this.entries, this.since] = [[], undefined];
  }

  add(trade: Trade): void {
    const at = this.now();
    if (this.entries.push({ trade, at }) < this.trimAt) return;
    const firstRecent = this.entries.findIndex((entry) => entry.at > at - KEPT_MS);
    const dropped = this.entries.splice(0, Math.max(firstRecent, this.entries.length - KEPT_TRADES));
    if (dropped.length > 0 && this.since !== undefined) this.since = this.entries[0].at;
    this.trimAt = Math.ceil(1.25 * this.entries.length) + FIRST_TRIM;
  }

  last(spanMs: number): Recovery {
    const now = this.now();
    return {
      trades: this.entries
        .filter(({ at }) => at >= now - spanMs)
        .map(({ trade }) => toPrint(trade.price, trade.amount, trade.time, trade)),
      whole_ms: Math.min(spanMs, now - (this.since ?? now)),
    };
  }
}
