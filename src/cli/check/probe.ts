import type { OrderBook } from "../../market/book/order-book.js";
import { Detail } from "../../market/demand.js";
import { ApiError } from "../../market/errors.js";
import { isTradingAt } from "../../market/instruments/instrument.js";
import type { Listing, Watcher } from "../../market/listing.js";
import type { Market } from "../../market/market.js";
import { type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";

/** Follows one symbol as a client of its whole book would, and remembers what came. */
export class Probe implements Watcher {
  readonly demand = { detail: Detail.book, depth: Infinity };
  listing: Listing | undefined;
  refusal: ApiError | undefined;
  /** The most levels a side that the upstream was asked for; 0 for a source that is not asked. */
  askedDepth = 0;
  /** The time from subscribing to the first live book. */
  firstBookMs: number | undefined;
  /** Upstream messages since that first book. */
  updates = 0;
  /** Seconds that the upstream's clock is ahead of ours. The largest sample is kept, as it had the least delay. */
  clockLead = -Infinity;
  /** Whether the upstream's time has advanced. A constant time may just be that of an old trade. */
  hasTimeMoved = false;
  private readonly latestTimes: number[] = [];
  private readonly clock: Clock;
  private readonly startedAt: number;

  constructor(
    public symbol: string,
    market: Market,
  ) {
    this.clock = market.clock;
    this.startedAt = elapsedMs(this.clock);
    try {
      this.listing = market.listing(symbol);
      this.symbol = this.listing.instrument.symbol;
      this.listing.watch(this);
      this.changed();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.refusal = error;
    }
  }

  get liveBook(): OrderBook | undefined {
    return this.listing?.book.live ? this.listing.book : undefined;
  }

  get isMarketOpen(): boolean {
    return isTradingAt(unixSeconds(this.clock.now()), this.listing?.instrument.hours);
  }

  /** True when waiting longer would show nothing more. */
  get isSettled(): boolean {
    const isDeep = this.liveBook !== undefined && this.liveBook.depth >= this.askedDepth;
    return this.refusal !== undefined || (isDeep && (this.updates > 0 || !this.isMarketOpen));
  }

  changed(): void {
    if (!this.listing) return;
    const { book, feed } = this.listing;
    this.askedDepth = Math.max(this.askedDepth, feed.source.depthOf?.(feed) ?? 0);
    if (book.live && this.firstBookMs !== undefined) this.updates++;
    if (book.live) this.firstBookMs ??= elapsedMs(this.clock) - this.startedAt;
    for (const [kind, time] of [book.sourceTime, feed.lastTick.time].entries()) {
      if (!time) continue;
      this.clockLead = Math.max(this.clockLead, time - unixSeconds(this.clock.now()));
      if (time > this.latestTimes[kind]) this.hasTimeMoved = true;
      this.latestTimes[kind] = time;
    }
  }

  refused(refusal: ApiError): void {
    this.refusal = refusal;
  }
}
