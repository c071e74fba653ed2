import type { Fill } from "./random-market.js";

const PAST_SECONDS = 1800;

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

/** A trade a second for the half hour that ends now at this price, so that a new server has bars to show. */
export function inventPast(ticks: number, typicalLots: number, now: number, random: () => number): [Fill, number][] {
  const past: [Fill, number][] = [];
  for (let age = 1, fair = ticks; age <= PAST_SECONDS; age++, fair += (random() - 0.5) * 3) {
    const side = random() < 0.5 ? "buy" : "sell";
    const lots = Math.ceil(-Math.log(random()) * typicalLots * 3);
    past.push([{ ticks: side === "buy" ? Math.ceil(fair) : Math.floor(fair), lots, side }, now - age]);
  }
  return past.reverse();
}
