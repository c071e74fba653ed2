import { type Clock, systemClock, unixSeconds } from "../runtime/clock.js";
import type { PauseDetector } from "../runtime/pause-detector.js";
import type { Work } from "../runtime/work.js";
import type { BarArchive } from "./contracts/bar-archive.js";
import type { Source, SourceHost } from "./contracts/source.js";
import { Detail } from "./demand.js";
import { Feed, type FeedSource } from "./feed.js";
import { type Instrument, symbolKey } from "./instruments/instrument.js";
import { SymbolResolver } from "./instruments/symbol-resolver.js";
import { Listing } from "./listing.js";
import type { Trade } from "./tape/trade.js";

/** Is told of every listing's trades and commits, without making any source subscribe to anything. */
export interface Tap {
  /** Also gets the past trades that a venue sends on subscription, which clients are not sent. */
  traded(listing: Listing, trade: Trade): void;
  committed(listing: Listing): void;
  /** The process has not run for a while. Whatever has gone stale by that is about to be committed. */
  paused(): void;
}

/** Every instrument that is watched or fed, and the sources behind them. */
export class Market {
  /** How many upstream messages left a book crossed. */
  crossedBooks = 0;
  readonly decodeErrors = new Map<Source, number>();
  tap: Tap | undefined;
  barArchive: BarArchive | undefined;
  /** Set by a server, whose timer keeps it informed. */
  pauses: PauseDetector | undefined;
  readonly symbols: SymbolResolver;
  private readonly listings = new Map<string, Listing>();
  private uncommitted: Listing[] = [];
  private isHandlingPause = false;
  /** The starts of the sources whose lists are still loading. They never reject. */
  private readonly loading = new Set<Promise<void>>();
  /** The keys of the listings that a source is part-way through changing. */
  private held: { keys: Set<string>; released: Promise<void> } | undefined;

  constructor(
    readonly sources: readonly Source[],
    readonly clock: Clock = systemClock,
  ) {
    this.symbols = new SymbolResolver(sources);
  }

  /** Whether some source is delivering, or would if it were asked. */
  get isReady(): boolean {
    return this.sources.some((source) => ["live", "idle"].includes(source.status().state));
  }

  get isLoading(): boolean {
    return this.loading.size > 0;
  }

  /** False if `waitFor` has nothing to wait for, whatever the name. */
  get mayNeedWait(): boolean {
    return this.isLoading || this.held !== undefined;
  }

  /** Starts one of its sources, which then joins the listings that others have begun to serve meanwhile. */
  async start(source: Source): Promise<void> {
    const started = Promise.resolve(source.start(this.hostFor(source))).then(() => {
      for (const listing of this.listings.values()) this.joinIfAbsent(listing, source);
    });
    if (source.isLoading) {
      const loaded: Promise<void> = started.catch(() => {}).then(() => void this.loading.delete(loaded));
      this.loading.add(loaded);
      await loaded;
    }
    await started;
  }

  /** Resolves when the next source has loaded its list, or failed to. Undefined if none is loading. */
  nextList(): Promise<void> | undefined {
    return this.isLoading ? Promise.race(this.loading) : undefined;
  }

  /**
   * What to wait for before the name is served or refused: a list that may hold it, or the end of a large message to
   * its book. Ask again afterwards.
   */
  waitFor(spelling: string): Promise<void> | undefined {
    if (this.held && this.isHeld(symbolKey(this.find(spelling)?.symbol ?? spelling))) return this.held.released;
    return this.symbols.awaitsList(spelling) ? this.nextList() : undefined;
  }

  /** For a job of `queue`: pauses until there is nothing to wait for. */
  *readable(spelling: string, queue: { wait(promise: Promise<void>): Work }): Work {
    for (let wait = this.waitFor(spelling); wait; wait = this.waitFor(spelling)) yield* queue.wait(wait);
  }

  isHeld(key: string): boolean {
    return this.held?.keys.has(key) === true;
  }

  /**
   * If the process has just woken from a pause, makes stale what may have missed data. Call it before showing or storing
   * anything as live, since after a pause input is handled before any timer fires.
   */
  checkPause(): void {
    const since = this.pauses?.check();
    if (since === undefined) return;
    this.isHandlingPause = true;
    for (const listing of this.listings.values()) listing.paused(unixSeconds(since));
    for (const source of this.sources) {
      source.sourceClock?.reset();
      source.paused?.();
    }
    this.isHandlingPause = false;
    this.tap?.paused();
    this.commit();
  }

  /** The listed instrument that a name or an alias stands for. */
  find(spelling: string): Instrument | undefined {
    return this.symbols.find(spelling)?.instrument;
  }

  /** The listing of an instrument that is watched or fed now. It creates none. */
  existingListing(spelling: string): Listing | undefined {
    return this.listings.get(symbolKey(this.symbols.resolve(spelling).instrument.symbol));
  }

  /** As `listingOf`, for a name that has not been resolved yet. Throws `unknown_symbol`. */
  listing(spelling: string): Listing {
    const { instrument, status } = this.symbols.resolve(spelling);
    if (status === "unknown") throw this.symbols.unknownSymbol(spelling);
    return this.listingOf(instrument);
  }

  /**
   * Finds or creates the instrument's listing. Watch it at once, because unwatched listings are dropped. Throws
   * `unknown_symbol` if no source can serve it.
   */
  listingOf(instrument: Instrument): Listing {
    const listing = this.listings.get(symbolKey(instrument.symbol)) ?? this.newListing(instrument);
    if (listing.feeds.length === 0) throw this.symbols.unknownSymbol(instrument.symbol);
    this.listings.set(listing.key, listing);
    return listing;
  }

  hostFor(source: Source): SourceHost {
    return {
      feed: (instrument) => this.feedOf(source, instrument),
      mayServe: (symbol) => this.symbols.mayServe(source, { symbol }),
      isWatched: (feed) => this.listings.get(feed.key)?.isWatched ?? false,
      commit: () => this.commit(),
      hold: (keys) => this.hold(keys),
      countDecodeError: () => void this.decodeErrors.set(source, (this.decodeErrors.get(source) ?? 0) + 1),
    };
  }

  /** Books that clients want and no source keeps live, counted for each source that has not refused them. */
  staleWanted(): Map<FeedSource, number> {
    const counts = new Map<FeedSource, number>(this.sources.map((source) => [source, 0]));
    for (const { demand, book, feeds } of this.listings.values()) {
      if (demand.detail !== Detail.book || book.live) continue;
      for (const { source, refusal } of feeds) if (!refusal) counts.set(source, (counts.get(source) ?? 0) + 1);
    }
    return counts;
  }

  /** For each listing that no source serves, retries the sources that refused it and any that list it by now. */
  retrySources(): void {
    if (this.sources.length === 1) return;
    for (const listing of this.listings.values()) {
      if (!listing.isUnserved) continue;
      for (const source of this.sources) {
        listing.feeds.find((feed) => feed.source === source && feed.refusal)?.ask();
        this.joinIfAbsent(listing, source);
      }
    }
  }

  /** Tells an instrument's watchers that its stored bars have changed. */
  barsAmended(key: string): void {
    const listing = this.listings.get(key);
    if (!listing) return;
    listing.tape.candles.revision++;
    listing.touch();
    this.commit();
  }

  touched(listing: Listing): void {
    this.uncommitted.push(listing);
  }

  traded(listing: Listing, trade: Trade): void {
    this.tap?.traded(listing, trade);
  }

  unwatched(listing: Listing): void {
    if (!listing.isUnused || listing.isHeld || this.listings.get(listing.key) !== listing) return;
    this.listings.delete(listing.key);
    listing.close();
  }

  private commit(): void {
    if (this.uncommitted.length === 0 || this.isHandlingPause) return;
    this.checkPause();
    const listings = this.uncommitted;
    this.uncommitted = [];
    for (const listing of listings) {
      if (listing.isHeld) continue;
      listing.commit();
      if (!listing.book.live) this.unwatched(listing);
      this.tap?.committed(listing);
      if (listing.book.live && listing.book.crossed) this.crossedBooks++;
    }
  }

  private hold(keys: Set<string>): Work {
    let resolve = () => {};
    this.held = { keys, released: new Promise((settle) => (resolve = settle)) };
    return this.release(keys, resolve);
  }

  private *release(keys: Set<string>, resolve: () => void): Work {
    for (const key of keys) {
      this.commit();
      keys.delete(key);
      const listing = this.listings.get(key);
      // It is committed even if nothing has changed, as a channel may have put off its tick.
      if (listing) this.touched(listing);
      this.commit();
      yield;
    }
    this.held = undefined;
    resolve();
  }

  private feedOf(source: Source, instrument: Instrument): Feed {
    const key = symbolKey(instrument.symbol);
    // No client or sink may see what a source writes under the prefix of another venue.
    const isSeen = this.symbols.mayServe(source, instrument);
    const listing = isSeen
      ? (this.listings.get(key) ?? this.newListing(instrument))
      : Listing.detached(key, this.clock);
    if (isSeen) this.listings.set(key, listing);
    const feed =
      listing.feeds.find((candidate) => candidate.source === source) ?? this.addFeed(listing, source, instrument);
    feed.instrument = instrument;
    feed.held = true;
    return feed;
  }

  private newListing(instrument: Instrument): Listing {
    const listing = new Listing(symbolKey(instrument.symbol), this);
    for (const source of this.sources) this.addFeedIfServed(listing, source, instrument);
    listing.chooseBook();
    return listing;
  }

  private joinIfAbsent(listing: Listing, source: Source): void {
    if (!listing.feeds.some((feed) => feed.source === source))
      this.addFeedIfServed(listing, source, listing.instrument)?.ask();
  }

  /** Venues are different markets, so one never stands in for another that lists the same name. */
  private addFeedIfServed(listing: Listing, source: Source, instrument: Instrument): Feed | undefined {
    const own = this.symbols.instrumentIn(source, instrument);
    if (!own) return undefined;
    const venue = own === instrument && !source.catalog.has(own.symbol) ? source.venue : own.venue;
    const listedAt = listing.feeds.find((feed) => feed.instrument.venue)?.instrument.venue ?? instrument.venue;
    return !venue || !listedAt || venue === listedAt ? this.addFeed(listing, source, own) : undefined;
  }

  private addFeed(listing: Listing, source: Source, instrument: Instrument): Feed {
    const feed = new Feed(source, instrument, listing);
    const order: readonly FeedSource[] = this.sources;
    listing.feeds = listing.feeds.concat(feed).sort((a, b) => order.indexOf(a.source) - order.indexOf(b.source));
    source.fill?.(feed);
    return feed;
  }
}
