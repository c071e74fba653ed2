import { type Clock, unixSeconds } from "../runtime/clock.js";
import { OrderBook } from "./book/order-book.js";
import type { StaleReason } from "./book/sync-state.js";
import type { BarArchive } from "./contracts/bar-archive.js";
import type { Decimal } from "./decimal.js";
import { combine, type Demand, Detail, isSameDemand, NO_DEMAND } from "./demand.js";
import type { ApiError } from "./errors.js";
import type { Feed } from "./feed.js";
import type { Instrument } from "./instruments/instrument.js";
import { Tape } from "./tape/tape.js";
import type { Trade } from "./tape/trade.js";

/** A consumer of a listing, such as a channel. Its demand decides what the sources subscribe to. */
export interface Watcher {
  readonly demand: Demand;
  /** An upstream message has been applied whole. */
  changed(): void;
  traded?(trade: Trade): void;
  /** Trades may have been lost since the last one. */
  missedTrades?(): void;
  /** The bars that hold this moment have changed. */
  priced?(time: number, price: number, amount: Decimal): void;
  /** No source will serve the instrument. The watcher has already been removed. */
  refused(refusal: ApiError): void;
}

interface ListingOwner {
  readonly clock: Clock;
  readonly barArchive?: BarArchive | undefined;
  isHeld?(key: string): boolean;
  touched(listing: Listing): void;
  traded(listing: Listing, trade: Trade): void;
  unwatched(listing: Listing): void;
}

const NO_BOOK = new OrderBook(Infinity, { touch() {} });

/** One symbol as clients see it: its feeds from every source, and who is watching. */
export class Listing {
  /** In the order in which their sources are configured. */
  feeds: readonly Feed[] = [];
  /** The deepest live book of the first source that has one. When none is live, the last that was. */
  book = NO_BOOK;
  /** The combined demand of all watchers. */
  demand = NO_DEMAND;
  private ownTape: Tape | undefined;
  private serving: Feed | undefined;
  private readonly watchers = new Set<Watcher>();
  private touched = false;
  /** Since when trades are being delivered, in Unix seconds. */
  private liveSince: number | undefined;

  constructor(
    readonly key: string,
    private readonly owner: ListingOwner,
  ) {}

  /** A listing outside any market, which no client or sink sees. */
  static detached(key: string, clock: Clock, touched = () => {}): Listing {
    return new Listing(key, { clock, touched, traded() {}, unwatched() {} });
  }

  /** Made when it is first needed, since many books never trade. */
  get tape(): Tape {
    if (this.ownTape) return this.ownTape;
    this.ownTape = new Tape(this, this.owner.clock, this.owner.barArchive);
    if (this.liveSince !== undefined) this.ownTape.resumed(this.liveSince);
    return this.ownTape;
  }

  get watcherCount(): number {
    return this.watchers.size;
  }

  get feed(): Feed {
    return this.serving ?? this.feeds[0];
  }

  /** The feed whose quote and trades count. Sources on standby see the same trades, which must not count twice. */
  get quoteFeed(): Feed {
    for (const feed of this.feeds) if (feed.isQuoteLive) return feed;
    return this.feed;
  }

  get isQuoteLive(): boolean {
    return this.quoteFeed.isQuoteLive;
  }

  /** Why the book is stale; undefined while it is live. */
  get staleReason(): StaleReason | undefined {
    return (this.book === NO_BOOK && this.feed.books[0]?.staleReason) || this.book.staleReason;
  }

  get quoteStaleReason(): StaleReason | undefined {
    return this.quoteFeed.quoteStaleReason;
  }

  get instrument(): Instrument {
    return this.feed.instrument;
  }

  /** Levels a side that the source in use gives, or is about to. */
  get promisedDepth(): number {
    const feed = this.book.live ? this.feed : (this.feeds.find(({ refusal }) => !refusal) ?? this.feed);
    return feed.source.depthOf?.(feed) ?? feed.books[0]?.depth ?? Infinity;
  }

  /** Whether clients want something that no source delivers now. */
  get isUnserved(): boolean {
    return (
      this.demand.detail !== Detail.none && !(this.demand.detail === Detail.book ? this.book.live : this.isQuoteLive)
    );
  }

  /** Whether a message is half applied to it. It must then not be read, and is committed when the message is whole. */
  get isHeld(): boolean {
    return this.owner.isHeld?.(this.key) === true;
  }

  get isWatched(): boolean {
    return this.watchers.size > 0;
  }

  get isUnused(): boolean {
    return !this.isWatched && !this.feeds.some((feed) => feed.held);
  }

  /**
   * The book to show a view of this many levels from. Where deeper feeds are subscribed on demand, it is the shallowest
   * that fills the view. A deeper one may be slower, and must not be forced on a client because another wants it.
   */
  bookFor(depth: number): OrderBook {
    const { book, serving } = this;
    if (!serving || serving.books.length === 1 || !serving.source.depthOf) return book;
    return serving.books.findLast((other) => other.live && other.depth >= depth) ?? book;
  }

  /** Adds the watcher's demand to the sources'. Throws an ApiError if none of them can take it. */
  watch(watcher: Watcher): void {
    this.watchers.add(watcher);
    const refusal = this.askSources(combine(this.demand, watcher.demand));
    if (refusal) {
      this.unwatch(watcher);
      throw refusal;
    }
  }

  unwatch(watcher: Watcher): void {
    if (!this.watchers.delete(watcher)) return;
    let demand = NO_DEMAND;
    for (const remaining of this.watchers) {
      demand = combine(demand, remaining.demand);
      // The demand cannot exceed what it was, so with thousands of equal watchers the loop ends at the first.
      if (isSameDemand(demand, this.demand)) break;
    }
    this.askSources(demand);
    if (this.watchers.size === 0) this.owner.unwatched(this);
  }

  touch(): void {
    if (this.touched) return;
    this.touched = true;
    this.owner.touched(this);
  }

  traded(trade: Trade): void {
    for (const watcher of this.watchers) watcher.traded?.(trade);
    this.owner.traded(this, trade);
  }

  tradedEarlier(trade: Trade): void {
    this.owner.traded(this, trade);
  }

  missedTrades(): void {
    for (const watcher of this.watchers) watcher.missedTrades?.();
    this.touch();
  }

  priced(time: number, price: number, amount: Decimal): void {
    for (const watcher of this.watchers) watcher.priced?.(time, price, amount);
    this.touch();
  }

  commit(): void {
    this.chooseBook();
    this.ownTape?.follow();
    if (this.isQuoteLive !== (this.liveSince !== undefined)) this.switchCoverage();
    this.touched = false;
    const { refusal } = this.feeds[0];
    if (refusal && this.feeds.every((feed) => feed.refusal)) this.refuseWatchers(refusal);
    for (const watcher of this.watchers) watcher.changed();
  }

  chooseBook(): void {
    for (const feed of this.feeds) {
      for (const book of feed.books) {
        if (!book.live) continue;
        this.book = book;
        this.serving = feed;
        return;
      }
    }
    // No book has been live yet, but a feed node may have relayed a stale one, which is worth showing.
    if (this.book === NO_BOOK)
      this.book = this.feeds.flatMap((feed) => feed.books).find((book) => !book.isEmpty) ?? this.book;
  }

  /** The process has not run since this time, in Unix seconds, so it may have missed trades. */
  paused(since: number): void {
    if (this.liveSince === undefined || this.quoteFeed.source.keepsOwnTime) return;
    this.liveSince = undefined;
    this.ownTape?.paused(since);
    this.touch();
  }

  /** Called when the market has dropped this listing. */
  close(): void {
    this.ownTape?.close();
  }

  private switchCoverage(): void {
    const now = unixSeconds(this.owner.clock.now());
    this.liveSince = this.isQuoteLive ? now : undefined;
    if (this.isQuoteLive) this.ownTape?.resumed(now);
    else this.ownTape?.interrupted(this.quoteStaleReason === "silent" || this.quoteStaleReason === "lagging");
  }

  private refuseWatchers(refusal: ApiError): void {
    const watchers = [...this.watchers];
    this.watchers.clear();
    this.askSources(NO_DEMAND);
    for (const watcher of watchers) watcher.refused(refusal);
  }

  private askSources(demand: Demand): ApiError | undefined {
    if (isSameDemand(demand, this.demand)) return undefined;
    this.demand = demand;
    for (const feed of this.feeds) feed.ask();
    return this.feeds.every((feed) => feed.refusal) ? this.feeds[0].refusal : undefined;
  }
}
