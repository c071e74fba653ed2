import type { Fill } from "./random-market.js";

/** One instrument's day so far, in ticks and lots. */
export class TradingDay {
  open = 0;
  high = -Infinity;
  low = Infinity;
  volume = 0;
  last = { ticks: 0, lots: 0, time: 0 };
  private turnover = 0;

  constructor(readonly previousClose: number) {}

  get average(): number {
    return Math.round(this.turnover / this.volume);
  }

  add({ ticks, lots }: Fill, time: number): void {
    this.open ||= ticks;
    this.high = Math.max(this.high, ticks);
    this.low = Math.min(this.low, ticks);
    this.volume += lots;
    this.turnover += ticks * lots;
    this.last = { ticks, lots, time };
  }
}
