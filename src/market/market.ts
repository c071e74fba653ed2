import { type Clock, systemClock } from "../runtime/clock.js";
import type { Source, SourceHost } from "./contracts/source.js";
import { Detail } from "./demand.js";
import { Feed, type FeedSource } from "./feed.js";
import { type Instrument, symbolFault, symbolKey } from "./instruments/instrument.js";
import { Listing } from "./listing.js";
import { Refusal } from "./refusal.js";
import type { Trade } from "./tape/trade.js";

/** Is told of every listing's trades and commits, without making any source subscribe to anything. */
export interface Tap {
  traded(listing: Listing, trade: Trade): void;
  committed(listing: Listing): void;
}

/** The source's instrument of just that name. Where the name is only its alias, the instrument has another listing. */
function listedAs(source: Source, key: string): Instrument | undefined {
  const instrument = source.catalog.find(key);
  return instrument && symbolKey(instrument.symbol) === key ? instrument : undefined;
}

/** Every instrument that is watched or fed, and the sources behind them. */
export class Market {
  /** Upstream messages that left a book crossed. */
  crossedBooks = 0;
  readonly decodeErrors = new Map<Source, number>();
  tap: Tap | undefined;
  private readonly listings = new Map<string, Listing>();
  private uncommitted: Listing[] = [];

  constructor(
    readonly sources: readonly Source[],
    readonly clock: Clock = systemClock,
  ) {}

  /** Whether some source is delivering, or would if it were asked. */
  get isReady(): boolean {
    return this.sources.some((source) => ["live", "idle"].includes(source.status().state));
  }

  /** The instruments of all sources. Where several list a symbol, the first source's is used. */
  instruments(): Instrument[] {
    const all = this.sources.flatMap((source) => [...source.catalog.all()]);
    return this.sources.length === 1 ? all : all.filter((instrument) => this.find(instrument.symbol) === instrument);
  }

  find(symbol: string): Instrument | undefined {
    for (const source of this.sources) {
      const instrument = source.catalog.find(symbol);
      if (instrument) return instrument;
    }
    return undefined;
  }

  search(query: string, limit: number): { instrument: Instrument; source: Source }[] {
    return this.sources
      .flatMap((source) => source.catalog.search(query, limit).map((instrument) => ({ instrument, source })))
      .filter(({ instrument }) => this.sources.length === 1 || this.find(instrument.symbol) === instrument)
      .slice(0, limit);
  }

  /** Finds or creates a listing; throws `unknown_symbol`. Watch it at once, as unwatched listings are dropped. */
  listing(symbol: string): Listing {
    const instrument = this.find(symbol) ?? this.admitUnknown(symbol);
    return this.listings.get(symbolKey(instrument.symbol)) ?? this.list(instrument);
  }

  hostFor(source: Source): SourceHost {
    return {
      feed: (instrument) => this.feedOf(source, instrument),
      isWatched: (feed) => this.listings.get(feed.key)?.isWatched ?? false,
      commit: () => this.commit(),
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
  seekSources(): void {
    if (this.sources.length === 1) return;
    for (const listing of this.listings.values()) {
      if (!listing.isUnserved) continue;
      for (const source of this.sources) {
        const feed = listing.feeds.find((candidate) => candidate.source === source);
        const listed = feed ? undefined : listedAs(source, listing.key);
        if (feed?.refusal) feed.ask();
        else if (listed) this.addFeed(listing, source, listed).ask();
      }
    }
  }

  touched(listing: Listing): void {
    this.uncommitted.push(listing);
  }

  traded(listing: Listing, trade: Trade): void {
    this.tap?.traded(listing, trade);
  }

  unwatched(listing: Listing): void {
    if (listing.isUnused && this.listings.get(listing.key) === listing) this.listings.delete(listing.key);
  }

  private commit(): void {
    const listings = this.uncommitted;
    if (listings.length === 0) return;
    this.uncommitted = [];
    for (const listing of listings) {
      listing.commit();
      this.tap?.committed(listing);
      if (!listing.book.live) this.unwatched(listing);
      else if (listing.book.crossed) this.crossedBooks++;
    }
  }

  private admitUnknown(symbol: string): Instrument {
    const fault = symbolFault(symbol);
    if (fault) throw new Refusal("unknown_symbol", `The symbol ${fault}.`);
    if (this.sources.some((source) => source.acceptsUnknown)) return { symbol };
    for (const source of this.sources) source.onUnknown?.();
    const suggestion = this.sources.map((source) => source.catalog.suggest(symbol)).find(Boolean);
    throw new Refusal("unknown_symbol", `No instrument ${symbol}.${suggestion ? ` Did you mean ${suggestion}?` : ""}`);
  }

  private list(instrument: Instrument): Listing {
    const listing = new Listing(symbolKey(instrument.symbol), this);
    for (const source of this.sources) {
      const known = listedAs(source, listing.key);
      if (known || source.acceptsUnknown) this.addFeed(listing, source, known ?? instrument);
    }
    this.listings.set(listing.key, listing);
    return listing;
  }

  private feedOf(source: Source, instrument: Instrument): Feed {
    const listing = this.listings.get(symbolKey(instrument.symbol)) ?? this.list(instrument);
    const feed =
      listing.feeds.find((candidate) => candidate.source === source) ?? this.addFeed(listing, source, instrument);
    feed.instrument = instrument;
    feed.held = true;
    return feed;
  }

  private addFeed(listing: Listing, source: Source, instrument: Instrument): Feed {
    const feed = new Feed(source, instrument, listing);
    const order: readonly FeedSource[] = this.sources;
    listing.feeds = listing.feeds.concat(feed).sort((a, b) => order.indexOf(a.source) - order.indexOf(b.source));
    return feed;
  }
}
