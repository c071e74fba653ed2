import type { Sum } from "../../decimal.js";
import type { TradingHours } from "../../instruments/instrument.js";
import { BarSeries } from "./bar-series.js";
import { RESOLUTIONS, type Resolution } from "./resolutions.js";

/** One instrument's bars at every resolution, so that switching between them shows history at once. */
export class Candles {
  private readonly series = RESOLUTIONS.map(() => new BarSeries());

  add(price: number, amount: Sum, time: number, hours: TradingHours | undefined): void {
    for (let index = 0; index < RESOLUTIONS.length; index++) {
      this.series[index].add(RESOLUTIONS[index].barStart(time, hours), time, price, amount);
    }
  }

  of(resolution: Resolution): BarSeries {
    return this.series[RESOLUTIONS.indexOf(resolution)];
  }
}
