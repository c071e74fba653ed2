import type { Sum } from "../../decimal.js";
import type { TradingHours } from "../../instruments/instrument.js";
import { type Bar, BarSeries, MAX_BARS } from "./bar-series.js";
import { RESOLUTIONS, type Resolution } from "./resolutions.js";

/** Bars, oldest first. */
export interface Bars {
  candles: Bar[];
  /** The starts of those among them that the server saw only in part. Absent if there are none. */
  partial?: number[];
}

/** The bars that start at or after `from` and before `to`: the oldest `limit`, or without `from` the newest. */
export interface BarRange {
  from?: number;
  to?: number;
  limit?: number;
}

/** One instrument's bars at every resolution, so that switching between them shows history at once. */
export class Candles {
  private readonly series = RESOLUTIONS.map(() => new BarSeries());

  add(price: number, amount: Sum, time: number, hours: TradingHours | undefined): void {
    for (let index = 0; index < RESOLUTIONS.length; index++) {
      this.series[index].add(RESOLUTIONS[index].barStart(time, hours), time, price, amount);
    }
  }

  read(resolution: Resolution, { from, to = Infinity, limit = MAX_BARS }: BarRange): Bars {
    const bars = this.of(resolution)
      .all()
      .filter(([start]) => start >= (from ?? -Infinity) && start < to);
    return { candles: from === undefined ? bars.slice(-limit) : bars.slice(0, limit) };
  }

  of(resolution: Resolution): BarSeries {
    return this.series[RESOLUTIONS.indexOf(resolution)];
  }
}
