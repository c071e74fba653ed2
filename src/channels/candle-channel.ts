import { type Demand, Detail } from "../market/demand.js";
import type { Listing } from "../market/listing.js";
import { type Bar, MAX_BARS } from "../market/tape/candles/bar-series.js";
import type { BarRange, Bars } from "../market/tape/candles/candles.js";
import type { Resolution } from "../market/tape/candles/resolutions.js";
import type { ChannelPlan } from "./channel.js";
import { type ChannelContext, RAW } from "./channel.js";
import { StateChannel, type StateUpdate } from "./state-channel.js";
import { isQuoteLive } from "./view-channel.js";

export const CANDLE_DEMAND: Demand = { detail: Detail.quote, depth: 0 };
const LONG_BAR_INTERVAL_MS = 400;

export const candlePlan = (symbol: string, resolution: Resolution): ChannelPlan<StateUpdate<Bars>> => ({
  symbol,
  key: `candles/${resolution.name}`,
  create: (listing, context) => new CandleChannel(listing, resolution, context),
});

export const viewCandles = (listing: Listing, resolution: Resolution, range: BarRange = {}): Bars =>
  listing.tape.candles?.read(resolution, range) ?? { candles: [] };

const inOrder = (bars: Bar[]): Bars => ({ candles: bars.sort((a, b) => a[0] - b[0]).slice(-MAX_BARS) });

class CandleChannel extends StateChannel<Bars> {
  readonly demand = CANDLE_DEMAND;
  private readonly changedStarts = new Set<number>();

  constructor(
    listing: Listing,
    private readonly resolution: Resolution,
    context: ChannelContext,
  ) {
    super(listing, resolution.name.endsWith("s") ? RAW : LONG_BAR_INTERVAL_MS, context, isQuoteLive);
  }

  priced(time: number): void {
    this.changedStarts.add(this.resolution.barStart(time, this.listing.instrument.hours));
  }

  protected whole(): Bars {
    return viewCandles(this.listing, this.resolution);
  }

  protected changes(always: boolean): Bars | undefined {
    const series = this.listing.tape.candles?.of(this.resolution);
    const bars = [...this.changedStarts].map((start) => series?.at(start)).filter((bar) => bar !== undefined);
    this.changedStarts.clear();
    return always || bars.length > 0 ? inOrder(bars) : undefined;
  }

  protected merge(earlier: Bars, later: Bars): Bars {
    const amended = new Set(later.candles.map(([start]) => start));
    return inOrder([...earlier.candles.filter(([start]) => !amended.has(start)), ...later.candles]);
  }
}
