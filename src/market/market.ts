import { type Clock, systemClock } from "../runtime/clock.js";
import type { BarArchive } from "./contracts/bar-archive.js";
import type { Source, SourceHost } from "./contracts/source.js";
import { Detail } from "./demand.js";
import { ApiError } from "./errors.js";
import { Feed, type FeedSource } from "./feed.js";
import { type Instrument, symbolFault, symbolKey } from "./instruments/instrument.js";
import { Names, type Offer } from "./instruments/names.js";
import { hasBareNames, venueIn, venueOf, withoutPrefix } from "./instruments/venues.js";
import { Listing } from "./listing.js";
import { Mirror } from "./mirror.js";
import type { Trade } from "./tape/trade.js";

/** Is told of every listing's trades and commits, without making any source subscribe to anything. */
export interface Tap {
  traded(listing: Listing, trade: Trade): void;
  committed(listing: Listing): void;
}

/** Every instrument that is watched or fed, and the sources behind them. */
export class Market {
  /** Upstream messages that left a book crossed. */
  crossedBooks = 0;
  readonly decodeErrors = new Map<Source, number>();
  tap: Tap | undefined;
  barArchive: BarArchive | undefined;
  readonly names: Names;
  private readonly listings = new Map<string, Listing>();
  private uncommitted: Listing[] = [];

  constructor(
    readonly sources: readonly Source[],
    readonly clock: Clock = systemClock,
  ) {
    this.names = new Names(sources);
  }

  /** Whether some source is delivering, or would if it were asked. */
  get isReady(): boolean {
    return this.sources.some((source) => ["live", "idle"].includes(source.status().state));
  }

  /** The instruments of all sources. Where several list a symbol, the first source's is used. */
  instruments(): Instrument[] {
    return this.sources.flatMap((source) =>
      [...source.catalog.all()].flatMap((instrument) => this.names.shown(source, instrument) ?? []),
    );
  }

  find(symbol: string): Instrument | undefined {
    return this.names.find(symbol)?.instrument;
  }

  search(query: string, limit: number, isWanted?: (instrument: Instrument) => boolean): Offer[] {
    return this.names.search(query, limit, isWanted);
  }

  /** Finds or creates a listing; throws `unknown_symbol`. Watch it at once, as unwatched listings are dropped. */
  listing(symbol: string): Listing {
    const instrument = this.find(symbol) ?? this.admitUnknown(symbol);
    const known = this.listings.get(symbolKey(instrument.symbol));
    // A mirror that nobody watches has not kept up.
    if (known && (known.isWatched || !known.isMirror)) return known;
    const venue = venueIn(instrument.symbol);
    return this.names.takesBareNames(venue) ? this.listPrefixed(venue, instrument) : this.list(instrument);
  }

  /** For a name that no source lists. Throws `unknown_symbol` unless one takes it, and suggests only what is wanted. */
  admitUnknown(symbol: string, isWanted?: (instrument: Instrument) => boolean): Instrument {
    const fault = symbolFault(symbol);
    if (fault) throw new ApiError("unknown_symbol", `The symbol ${fault}.`);
    if (this.sources.some((source) => this.names.takesUnknown(source, symbol))) return { symbol };
    for (const source of this.sources) source.onUnknown?.();
    const suggestion = this.sources.map((source) => source.catalog.suggest(symbol, isWanted)).find(Boolean);
    throw new ApiError("unknown_symbol", `No instrument ${symbol}.${suggestion ? ` Did you mean ${suggestion}?` : ""}`);
  }

  hostFor(source: Source): SourceHost {
    return {
      feed: (instrument) => this.feedOf(source, instrument),
      mayServe: (symbol) => this.names.mayServe(source, symbolKey(symbol), { symbol }),
      isWatched: (feed) => this.listings.get(feed.key)?.isWatched ?? false,
      commit: () => this.commit(),
      countDecodeError: () => void this.decodeErrors.set(source, (this.decodeErrors.get(source) ?? 0) + 1),
    };
  }

  /** Books that clients want and no source keeps live, counted for each source that has not refused them. */
  staleWanted(): Map<FeedSource, number> {
    const counts = new Map<FeedSource, number>(this.sources.map((source) => [source, 0]));
    for (const { demand, book, feeds, isMirror } of this.listings.values()) {
      if (demand.detail !== Detail.book || book.live || isMirror) continue;
      for (const { source, refusal } of feeds) if (!refusal) counts.set(source, (counts.get(source) ?? 0) + 1);
    }
    return counts;
  }

  /** For each listing that no source serves, retries the sources that refused it and any that list it by now. */
  seekSources(): void {
    if (this.sources.length === 1) return;
    for (const listing of this.listings.values()) {
      if (!listing.isUnserved || listing.isMirror) continue;
      for (const source of this.sources) {
        const feed = listing.feeds.find((candidate) => candidate.source === source);
        const listed = feed ? undefined : this.names.listedAs(source, listing.key);
        if (feed?.refusal) feed.ask();
        else if (listed && this.mayFeed(source, listing, listed) && !this.prefixedListing(source, listing.key))
          this.addFeed(listing, source, listed).ask();
      }
    }
  }

  touched(listing: Listing): void {
    this.uncommitted.push(listing);
  }

  traded(listing: Listing, trade: Trade): void {
    if (!listing.isMirror) this.tap?.traded(listing, trade);
  }

  unwatched(listing: Listing): void {
    if (!listing.isUnused || this.listings.get(listing.key) !== listing) return;
    this.listings.delete(listing.key);
    listing.close();
  }

  private commit(): void {
    const listings = this.uncommitted;
    if (listings.length === 0) return;
    this.uncommitted = [];
    for (const listing of listings) {
      listing.commit();
      if (!listing.book.live) this.unwatched(listing);
      if (listing.isMirror) continue;
      this.tap?.committed(listing);
      if (listing.book.live && listing.book.crossed) this.crossedBooks++;
    }
    // Mirrors hear of a change only during its commit.
    if (this.uncommitted.some((listing) => listing.isMirror)) this.commit();
  }

  /** Whether the source may feed the listing. `listed` is its instrument of that name, if it has one. */
  private mayFeed(source: Source, { key, onlyVenue }: Listing, listed: Instrument | undefined): boolean {
    if (listed ? !this.names.mayServe(source, key, listed) : !this.names.takesUnknown(source, key)) return false;
    const venue = listed ? listed.venue : venueOf(source);
    if (onlyVenue) return venue === onlyVenue;
    if (!venue || venueIn(key)) return true;
    const serving = this.listings.get(key)?.feeds.find(({ instrument }) => instrument.venue)?.instrument.venue;
    return venue === (serving ?? this.names.venueBehind(key) ?? venue);
  }

  private list(instrument: Instrument): Listing {
    const listing = new Listing(symbolKey(instrument.symbol), this);
    let elsewhere: Listing | undefined;
    for (const source of this.sources) {
      const known = this.names.listedAs(source, listing.key);
      if (!this.mayFeed(source, listing, known)) continue;
      // A source has only one feed of an instrument, and a venue's may be listed under its prefix already.
      const prefixed = this.prefixedListing(source, listing.key);
      if (known && hasBareNames(known.venue) && venueIn(listing.key)) listing.prefix = known.venue;
      if (prefixed) elsewhere ??= prefixed;
      else this.addFeed(listing, source, known ?? instrument);
    }
    if (listing.feeds.length === 0 && elsewhere) return elsewhere;
    this.listings.set(listing.key, listing);
    return listing;
  }

  /** The listing for a name such as `KRAKEN:BTC/USD`. It shares the feeds of `BTC/USD` where that has the venue's. */
  private listPrefixed(venue: string, prefixed: Instrument): Listing {
    const instrument = { ...prefixed, symbol: withoutPrefix(prefixed.symbol) };
    const key = symbolKey(instrument.symbol);
    const sources = this.sources.filter((source) => venueOf(source) === venue);
    const bare = this.listings.get(key) ?? this.list(instrument);
    const own = bare.feeds.filter((feed) => sources.some((source) => source === feed.source));
    if (own.length > 0 && own.length === bare.feeds.length) {
      bare.onlyVenue = venue;
      return bare;
    }
    const listing = Object.assign(new Listing(`${venue}:${key}`, this), { prefix: venue, onlyVenue: venue });
    const mirrors = own.map((feed) => new Mirror(feed, bare, listing));
    listing.isMirror = mirrors.length > 0;
    listing.feeds = mirrors.map(({ feed }) => feed);
    for (const mirror of mirrors) mirror.start();
    // The first watcher must not wait for the upstream's next message.
    listing.chooseBook();
    if (own.length === 0) {
      this.unwatched(bare);
      for (const source of sources) this.addFeed(listing, source, this.names.listedAs(source, key) ?? instrument);
    }
    this.listings.set(listing.key, listing);
    return listing;
  }

  private feedOf(source: Source, instrument: Instrument): Feed {
    const key = symbolKey(instrument.symbol);
    if (!this.names.mayServe(source, key, instrument)) return this.unseenFeed(source, instrument);
    const listing = this.prefixedListing(source, key) ?? this.listings.get(key) ?? this.list(instrument);
    const feed =
      listing.feeds.find((candidate) => candidate.source === source) ?? this.addFeed(listing, source, instrument);
    feed.instrument = instrument;
    feed.held = true;
    return feed;
  }

  /** The listing that holds the source's feed of a bare name, if that name itself means another venue's. */
  private prefixedListing(source: Source, key: string): Listing | undefined {
    const venue = venueOf(source);
    const listing = hasBareNames(venue) ? this.listings.get(`${venue}:${key}`) : undefined;
    return listing?.isMirror ? undefined : listing;
  }

  /** Takes what a source writes under the prefix of a venue that it is not. No client or sink sees that. */
  private unseenFeed(source: Source, instrument: Instrument): Feed {
    const owner = { clock: this.clock, touched() {}, traded() {}, unwatched() {} };
    return this.addFeed(new Listing(symbolKey(instrument.symbol), owner), source, instrument);
  }

  private addFeed(listing: Listing, source: Source, instrument: Instrument): Feed {
    const feed = new Feed(source, instrument, listing);
    const order: readonly FeedSource[] = this.sources;
    listing.feeds = listing.feeds.concat(feed).sort((a, b) => order.indexOf(a.source) - order.indexOf(b.source));
    return feed;
  }
}
