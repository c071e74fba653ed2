import type { ArchivedBars, Print, SeenBars } from "../../contracts/bar-archive.js";
import type { TradingHours } from "../../instruments/instrument.js";
import { type BarRange, type Bars, combine, overlay, type TimedBar, within, withMarks, withoutTimes } from "./bar.js";
import { BarSeries } from "./bar-series.js";
import { isStored, RESOLUTIONS, type Resolution } from "./resolutions.js";
import { partialAmong, type Span } from "./time-spans.js";
import type { TradeCoverage } from "./trade-coverage.js";

/**
 * One instrument's bars at every resolution, so that switching between them shows history at once. The newest are in
 * memory, and are overlaid on those of the archive if there is one.
 */
export class Candles {
  /** Rises when bars change other than by a print. */
  revision = 0;
  /** The date of the newest print. */
  newest = -Infinity;
  private readonly series = RESOLUTIONS.map(() => new BarSeries());

  constructor(
    private readonly hours: () => TradingHours | undefined,
    private readonly coverage: TradeCoverage,
    readonly kept?: ArchivedBars,
  ) {}

  add(print: Print): void {
    const { price, amount, time } = print;
    const hours = this.hours();
    for (let index = 0; index < RESOLUTIONS.length; index++) {
      this.series[index].add(RESOLUTIONS[index].barStart(time, hours), time, price, amount);
    }
    this.newest = Math.max(this.newest, time);
    this.kept?.add(print);
  }

  /** Takes in a feed node's bars, which may hold the same trades as ours. */
  adopt(resolution: Resolution, bars: TimedBar[]): void {
    const index = RESOLUTIONS.indexOf(resolution);
    this.series[index] = BarSeries.of(combine([...this.series[index].timed(), ...bars], overlay));
    this.revision++;
  }

  of(resolution: Resolution): BarSeries {
    return this.series[RESOLUTIONS.indexOf(resolution)];
  }

  read(resolution: Resolution, range: BarRange): Bars {
    const { bars, seen } = this.timed(resolution, range);
    return this.marked(resolution, bars, seen);
  }

  /** The bars with these starts, which ascend. The archive is read only for those that are partial in memory. */
  at(resolution: Resolution, starts: number[]): Bars {
    const series = this.of(resolution);
    const bars = starts.flatMap((start) => [series.timedAt(start)].filter((bar) => bar !== undefined));
    const held = this.marked(resolution, bars, this.coverage.spans);
    if (!held.partial || !this.kept || !isStored(resolution)) return held;
    const { partial } = held;
    const stored = partial.map((from) => this.timed(resolution, { from, to: from + 1 }));
    const joined = combine([...bars, ...stored.flatMap((one) => one.bars)], overlay);
    return this.marked(
      resolution,
      joined,
      stored.flatMap(({ seen }) => seen),
    );
  }

  timed(resolution: Resolution, range: BarRange): SeenBars {
    const [held, { spans }] = [within(this.of(resolution).timed(), range), this.coverage];
    if (!this.kept || !isStored(resolution)) return { bars: held, seen: spans };
    const { bars, seen } = this.kept.read(resolution, range);
    return { bars: within(combine([...bars, ...held], overlay), range), seen: [...seen, ...spans] };
  }

  private marked(resolution: Resolution, bars: TimedBar[], seen: Span[]): Bars {
    const starts = bars.map(([start]) => start);
    return withMarks(bars.map(withoutTimes), partialAmong(starts, seen, resolution, this.hours()));
  }
}
