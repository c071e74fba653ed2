import { plus, type Sum } from "./decimal.js";
import { type Instrument, marketDay } from "./instrument.js";
import type { Listing } from "./listing.js";
import { OrderBook } from "./order-book.js";
import { Refusal } from "./refusal.js";
import type { Source } from "./source.js";
import { Quote } from "./tape/quote.js";
import type { Trade } from "./tape/trade.js";
import type { StaleReason } from "./trust.js";

/** A tick this much older than the last is not out of order: the last one's time was wrong. */
const MAX_DISORDER_SECONDS = 60;

/** What one source knows of one instrument. The source writes here, then commits. */
export class Feed {
  /** Deepest first. A source may run feeds of several depths side by side. */
  readonly books: OrderBook[] = [];
  /** While set, the source keeps a reference to this feed, so the market keeps its listing. */
  held = false;
  /** Why the source will not serve this instrument. */
  refusal: Refusal | undefined;
  /** Where the data comes from, if the source only relays it, as an edge does. */
  origin: string | undefined;
  private quoteReason: StaleReason = "no_data";
  private merged: Quote | undefined;
  /** Undefined for a source that sends no quotes of its own. */
  private isQuoting: boolean | undefined;
  private isTrading = false;
  private volume: number | undefined;
  private volumeDay = 0;
  /** Another source has counted trades while this one was down, so its next rise in volume is no news. */
  wasCovered = false;

  constructor(
    readonly source: Source,
    public instrument: Instrument,
    private readonly listing: Listing,
  ) {}

  /** Tells the source what clients want now, and keeps its refusal if it has one. */
  ask(): void {
    this.refusal = undefined;
    try {
      this.source.want?.(this, this.listing.demand);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.refusal = error;
    }
  }

  /** The book of the upstream feed that gives this many levels a side. */
  book(depth: number = Infinity): OrderBook {
    for (const book of this.books) if (book.depth === depth) return book;
    const book = new OrderBook(depth, this.listing);
    this.books.push(book);
    this.books.sort((a, b) => b.depth - a.depth);
    this.listing.touch();
    return book;
  }

  /** The name by which it is listed, which stays when `instrument` is replaced. */
  get key(): string {
    return this.listing.key;
  }

  get quote(): Quote {
    this.merged ??= new Quote();
    return this.merged;
  }

  get isQuoteLive(): boolean {
    return this.isQuoting ?? (this.isTrading || this.books.some((book) => book.live));
  }

  get quoteStaleReason(): StaleReason | undefined {
    return this.isQuoteLive ? undefined : this.quoteReason;
  }

  /** What clients are told as `source`. */
  get sourceName(): string {
    return this.origin ?? this.source.name;
  }

  /** The quote, for writing what a packet says. */
  updateQuote(): Quote {
    this.isQuoting = true;
    this.listing.touch();
    return this.quote;
  }

  /** For upstreams that report each trade. */
  trade(trade: Trade): void {
    this.isTrading = true;
    this.pastTrade(trade);
    this.listing.traded(this, trade);
  }

  /** The recent trades that an upstream sends on each subscription, in any order. */
  pastTrades(trades: Trade[]): void {
    for (const trade of trades) this.pastTrade(trade);
  }

  /** A trade from before the subscription, which is not sent on but may be the last. */
  pastTrade({ price, amount, time }: Trade): void {
    const { quote } = this;
    if (time < (quote.lastTime ?? 0)) return;
    quote.lastPrice = price;
    quote.lastAmount = amount;
    quote.lastTime = time;
  }

  /** For upstreams that report the last trade and perhaps the day's running volume, each rise in which is a trade. */
  lastTrade(price: number | null, amount: Sum | null, time: number | null, volume: number | null): void {
    const quote = this.updateQuote();
    if (price === null) return;
    const isNews = price !== quote.lastPrice || time !== quote.lastTime;
    const lateness = time === null ? 0 : (quote.lastTime ?? 0) - time;
    if (lateness <= 0 || lateness > MAX_DISORDER_SECONDS) {
      quote.lastPrice = price;
      quote.lastAmount = amount;
      quote.lastTime = time;
    }
    if (time === null) return;
    const before = volume === null ? null : this.wasCovered ? volume : this.baselineAt(time);
    if (volume !== null) this.wasCovered = false;
    if (volume === null || volume === before) {
      if (isNews) this.price(price, 0, time);
    } else if (before === null) {
      this.price(price, amount ?? 0, time);
    } else if (volume > before) {
      this.listing.traded(this, { price, amount: plus(volume, before, -1), side: null, time });
    }
    if (volume === null || volume < (before ?? 0)) return;
    quote.volume = this.volume = volume;
    this.volumeDay = marketDay(time, this.instrument.hours);
  }

  /** Adds to the candles alone. */
  price(price: number, amount: Sum, time: number): void {
    this.listing.priced(this, price, amount, time);
  }

  interruptQuote(reason: StaleReason): void {
    this.quoteReason = reason;
    this.isQuoting = false;
    this.listing.touch();
  }

  /** The upstream has stopped delivering. What it last sent stays, marked stale. */
  interrupt(reason: StaleReason): void {
    for (const book of this.books) book.interrupt(reason);
    this.quoteReason = reason;
    this.isTrading = false;
    if (this.isQuoting) this.isQuoting = false;
    this.listing.touch();
  }

  /** The source has let go of the instrument and must not write to this feed until it is wanted again. */
  release(reason: StaleReason = "no_data"): void {
    this.interrupt(reason);
    this.held = false;
    this.volume = undefined;
  }

  /** The upstream will not serve the instrument. Unless another source does, its subscriptions end with this error. */
  refuse(refusal: Refusal): void {
    this.refusal = refusal;
    this.release();
  }

  /** The running volume that a reading at this time rises from; null for the first reading. */
  private baselineAt(time: number): number | null {
    const days = marketDay(time, this.instrument.hours) - this.volumeDay;
    if (this.volume === undefined || days < -1) return null;
    // A straggler from yesterday counts as a fall.
    return days === 0 ? this.volume : days > 0 ? 0 : Infinity;
  }
}
