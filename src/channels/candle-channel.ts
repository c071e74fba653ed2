import { type Demand, Detail } from "../market/demand.js";
import type { Listing } from "../market/listing.js";
import { type BarRange, type Bars, MAX_BARS, withMarks } from "../market/tape/candles/bar.js";
import { isStored, type Resolution } from "../market/tape/candles/resolutions.js";
import type { ChannelPlan } from "./channel.js";
import { type ChannelContext, RAW } from "./channel.js";
import { StateChannel, type StateUpdate } from "./state-channel.js";
import { isQuoteLive } from "./view-channel.js";

export const CANDLE_DEMAND: Demand = { detail: Detail.quote, depth: 0 };
const LONG_BAR_INTERVAL_MS = 400;

export const candlePlan = (symbol: string, resolution: Resolution): ChannelPlan<StateUpdate<Bars>> => ({
  symbol,
  key: `candles/${resolution.name}`,
  depth: CANDLE_DEMAND.depth,
  intervalMs: isStored(resolution) ? LONG_BAR_INTERVAL_MS : RAW,
  hasFixedInterval: true,
  create: (listing, intervalMs, context) => new CandleChannel(listing, resolution, intervalMs, context),
});

export const viewCandles = ({ tape }: Listing, resolution: Resolution, range: BarRange = {}): Bars =>
  tape.hasCandles ? tape.candles.read(resolution, range) : { candles: [] };

class CandleChannel extends StateChannel<Bars> {
  readonly demand = CANDLE_DEMAND;
  private readonly changedStarts = new Set<number>();
  /** The starts of the bars that were last sent as partial. */
  private readonly marked = new Set<number>();
  /** The tape's revisions at the last update. */
  private barsRevision: number;
  private coverageRevision: number;

  constructor(
    listing: Listing,
    private readonly resolution: Resolution,
    intervalMs: number,
    context: ChannelContext,
  ) {
    super(listing, intervalMs, context, isQuoteLive);
    this.barsRevision = listing.tape.candles.revision;
    this.coverageRevision = listing.tape.coverage.revision;
    this.noteMarks(this.whole());
  }

  priced(time: number): void {
    this.changedStarts.add(this.resolution.barStart(time, this.listing.instrument.hours));
  }

  protected whole(): Bars {
    return viewCandles(this.listing, this.resolution);
  }

  protected changes(always: boolean): Bars | undefined {
    const bars = this.changedBars();
    this.changedStarts.clear();
    this.noteMarks(bars);
    return always || bars.candles.length > 0 ? bars : undefined;
  }

  protected merge(earlier: Bars, later: Bars): Bars {
    const amended = new Set(later.candles.map(([start]) => start));
    const candles = [...earlier.candles.filter(([start]) => !amended.has(start)), ...later.candles]
      .sort((a, b) => a[0] - b[0])
      .slice(-MAX_BARS);
    const marked = new Set([
      ...(earlier.partial ?? []).filter((start) => !amended.has(start)),
      ...(later.partial ?? []),
    ]);
    return only({ candles, partial: [...marked].sort((a, b) => a - b) }, () => true);
  }

  private changedBars(): Bars {
    const { candles, coverage } = this.listing.tape;
    const isReplaced = candles.revision !== this.barsRevision;
    if (!isReplaced && coverage.revision === this.coverageRevision)
      return candles.at(this.resolution, [...this.changedStarts].sort((a, b) => a - b).slice(-MAX_BARS));
    this.barsRevision = candles.revision;
    this.coverageRevision = coverage.revision;
    const whole = this.whole();
    const partial = new Set(whole.partial);
    const hasChanged = (start: number) =>
      this.changedStarts.has(start) || partial.has(start) !== this.marked.has(start);
    return isReplaced ? whole : only(whole, hasChanged);
  }

  private noteMarks({ candles, partial = [] }: Bars): void {
    const { marked } = this;
    for (const [start] of candles) marked.delete(start);
    for (const start of partial) marked.add(start);
    for (const oldest of marked) {
      if (marked.size <= MAX_BARS) break;
      marked.delete(oldest);
    }
  }
}

/** The bars whose starts pass the test, with their marks. */
function only({ candles, partial = [] }: Bars, test: (start: number) => boolean): Bars {
  const chosen = candles.filter(([start]) => test(start));
  return withMarks(
    chosen,
    partial.filter((start) => start >= chosen[0]?.[0] && test(start)),
  );
}
