// A bare name such as `BTC/USD` normally means just the same as `KRAKEN:BTC/USD`. This file serves the rare set-ups in
// which it does not: push also feeds the bare name, or an earlier venue lists it. The name with the prefix is then an
// instrument of its own, which only its venue feeds, and one subscription upstream serves both.

import type { Source, SourceHost } from "../../market/contracts/source.js";
import { combine, type Demand, Detail, NO_DEMAND } from "../../market/demand.js";
import { Feed } from "../../market/feed.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, symbolKey } from "../../market/instruments/instrument.js";
import { prefixOf, withoutPrefix, withPrefix } from "../../market/instruments/venue-prefix.js";
import { Listing } from "../../market/listing.js";
import type { Trade } from "../../market/tape/trade.js";
import type { Clock } from "../../runtime/clock.js";
import { PooledSource } from "../../upstream/pooled-source.js";

const hasBareNames = (source: Source): boolean => source instanceof PooledSource && source.hasBareNames;

/** Wraps each venue whose bare names another of the sources might also serve. The others are returned as they are. */
export function withSharedNames(sources: Source[], clock: Clock): Source[] {
  return sources.map((source, index) => {
    const isRival = (other: Source) => other.venue !== source.venue && (!other.venue || hasBareNames(other));
    const [earlier, rivals] = [sources.slice(0, index).filter(isRival), sources.filter(isRival)];
    return hasBareNames(source) && rivals.length > 0 ? new SharedNamesSource(source, earlier, rivals, clock) : source;
  });
}

/** The feed that the venue writes to. It passes everything on to the market's feeds of the instrument's two names. */
class ForwardingFeed extends Feed {
  /** Each of the market's feeds, with what its clients want. */
  readonly targets = new Map<Feed, Demand>();
  private newestTrade: Trade | undefined;

  /** A new target must not have to wait for the upstream's next message. */
  addTarget(target: Feed): void {
    if (this.targets.has(target)) return;
    this.targets.set(target, NO_DEMAND);
    target.held = true;
    this.copyState(target);
    if (!this.isQuoteLive) return;
    if (this.newestTrade) target.pastTrades([this.newestTrade]);
    if (this.ticker) target.tickerPrice(this.ticker.price, this.ticker.time);
  }

  override trade(trade: Trade): void {
    super.trade(trade);
    this.forward([trade], (target) => target.trade({ ...trade }));
  }

  override pastTrades(trades: Trade[]): void {
    super.pastTrades(trades);
    this.forward(trades, (target) => target.pastTrades(trades));
  }

  override tickerPrice(price: number | null, time: number | null): void {
    super.tickerPrice(price, time);
    this.forward([], (target) => target.tickerPrice(price, time));
  }

  /** Copies all but the last trade, which the target's own tape decides. The books are shared, not copied. */
  copyState(target: Feed): void {
    const { lastPrice, lastAmount, lastTime } = target.quote;
    Object.assign(target.quote, this.quote, { lastPrice, lastAmount, lastTime });
    target.books = this.books;
    target.instrument = target.key === this.key ? this.instrument : withPrefix(this.instrument);
    if (this.quoteStaleReason) target.interruptQuote(this.quoteStaleReason);
    else target.reviveQuote();
  }

  private forward(trades: Trade[], pass: (target: Feed) => void): void {
    for (const trade of trades) if (trade.time >= (this.newestTrade?.time ?? 0)) this.newestTrade = trade;
    for (const target of this.targets.keys()) {
      this.copyState(target);
      pass(target);
    }
  }
}

class SharedNamesSource implements Source {
  readonly name: string;
  readonly venue: string | undefined;
  readonly sourceClock: Source["sourceClock"];
  private host: SourceHost | undefined;
  /** By bare name. Each is in a listing that no client sees. */
  private readonly feeds = new Map<string, { feed: ForwardingFeed; listing: Listing }>();
  private readonly uncommitted = new Set<Listing>();
  private shown: { catalog: Catalog; madeFrom: Catalog[] } | undefined;

  constructor(
    private readonly source: Source,
    private readonly earlier: Source[],
    private readonly rivals: Source[],
    private readonly clock: Clock,
  ) {
    this.name = source.name;
    this.venue = source.venue;
    this.sourceClock = source.sourceClock;
  }

  /** The venue's catalog, with the prefix on each name that belongs to an earlier venue. */
  get catalog(): Catalog {
    const venues = this.earlier.filter(hasBareNames);
    if (venues.length === 0) return this.source.catalog;
    const madeFrom = [this.source, ...venues].map(({ catalog }) => catalog);
    if (!this.shown?.madeFrom.every((catalog, index) => catalog === madeFrom[index])) {
      const named = [...this.source.catalog.all()].map((one) => (this.isTaken(one) ? this.prefixed(one) : one));
      this.shown = { catalog: new Catalog(named), madeFrom };
    }
    return this.shown.catalog;
  }

  get acceptsUnknown(): boolean | undefined {
    return this.source.acceptsUnknown;
  }

  get isLoading(): boolean | undefined {
    return this.source.isLoading;
  }

  findPrefixed(name: string): Instrument | undefined {
    const bare = this.source.findPrefixed?.(name);
    return bare && this.isShared(bare) ? this.prefixed(bare) : bare;
  }

  assumeInstrument(name: string): Instrument | undefined {
    const bare = this.source.assumeInstrument?.(name);
    return bare?.venue && this.isShared(bare) ? this.prefixed(bare) : bare;
  }

  start(host: SourceHost): void | Promise<void> {
    this.host = host;
    const feed = (instrument: Instrument) => Object.assign(this.feedOf(instrument).feed, { instrument, held: true });
    return this.source.start({ ...host, feed, commit: () => this.commit() });
  }

  stop = () => this.source.stop();
  status = () => this.source.status();
  onUnknown = (name?: string) => this.source.onUnknown?.(name);
  paused = () => this.source.paused?.();

  fill(target: Feed): void {
    this.heldFeed(target)?.addTarget(target);
  }

  want(target: Feed, demand: Demand): void {
    const bare = this.bareOf(target.instrument);
    const { feed, listing } = this.feedOf(bare);
    const before = feed.targets.get(target) ?? NO_DEMAND;
    const ask = (wanted: Demand) => {
      listing.demand = [...feed.targets.set(target, wanted).values()].reduce(combine);
      feed.ask();
    };
    feed.addTarget(target);
    ask(demand);
    const { refusal } = feed;
    if (refusal) ask(before);
    // The bare name is fed as well, so that its candles and its recording are the same whichever name was asked for.
    else if (feed.held && this.host && !this.isTaken(bare)) feed.addTarget(this.host.feed(feed.instrument));
    this.publish(listing);
    if (refusal) throw refusal;
  }

  depthOf(target: Feed): number | undefined {
    const feed = this.heldFeed(target);
    return feed && this.source.depthOf?.(feed);
  }

  private heldFeed({ instrument }: Feed): ForwardingFeed | undefined {
    return this.feeds.get(symbolKey(this.bareOf(instrument).symbol))?.feed;
  }

  private isTaken({ symbol, venue }: Instrument): boolean {
    const owner = this.earlier.map(({ catalog }) => catalog.find(symbol)?.venue).find(Boolean);
    return venue === this.venue && owner !== undefined && owner !== venue;
  }

  /** Whether the bare name may be served by anything but this venue. */
  private isShared(bare: Instrument): boolean {
    const isListed = this.source.catalog.has(bare.symbol);
    const mayServe = ({ catalog, acceptsUnknown }: Source) => acceptsUnknown || catalog.has(bare.symbol);
    return this.isTaken(bare) || this.rivals.some((rival) => (!rival.venue || !isListed) && mayServe(rival));
  }

  private prefixed(bare: Instrument): Instrument {
    return { ...withPrefix(bare), isBareSymbolTaken: this.isTaken(bare) };
  }

  private bareOf(instrument: Instrument): Instrument {
    const { symbol } = instrument;
    const isPrefixed = prefixOf(symbol) === this.venue && !this.source.catalog.has(symbol);
    return isPrefixed ? { ...instrument, symbol: withoutPrefix(symbol), bareSymbol: undefined } : instrument;
  }

  private feedOf(instrument: Instrument): { feed: ForwardingFeed; listing: Listing } {
    const key = symbolKey(instrument.symbol);
    let entry = this.feeds.get(key);
    if (entry) return entry;
    const listing = Listing.detached(key, this.clock, () => this.uncommitted.add(listing));
    entry = { feed: new ForwardingFeed(this.source, instrument, listing), listing };
    listing.feeds = [entry.feed];
    this.feeds.set(key, entry);
    return entry;
  }

  private commit(): void {
    for (const listing of this.uncommitted) this.publish(listing);
    this.host?.commit();
  }

  /** Passes the feed's state on, and lets its targets go once the venue has unsubscribed. */
  private publish(listing: Listing): void {
    this.uncommitted.delete(listing);
    const entry = this.feeds.get(listing.key);
    if (entry?.listing !== listing) return;
    const { feed } = entry;
    const { refusal } = feed;
    const isOver = !feed.held && (refusal !== undefined || listing.demand.detail === Detail.none);
    listing.commit();
    if (isOver) this.feeds.delete(listing.key);
    for (const target of feed.targets.keys()) {
      feed.copyState(target);
      if (isOver && refusal) target.refuse(refusal);
      else if (isOver) target.release();
    }
  }
}
