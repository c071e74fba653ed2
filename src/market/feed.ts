import { plus } from "./decimal.js";
import { type Instrument, marketDay } from "./instrument.js";
import type { Listing } from "./listing.js";
import { OrderBook } from "./order-book.js";
import type { Refusal } from "./refusal.js";
import type { Source } from "./source.js";
import type { Trade } from "./trade.js";

/** What one source knows of one instrument. The source writes here, then commits. */
export class Feed {
  /** Deepest first. A source may run feeds of several depths side by side. */
  readonly books: OrderBook[] = [];
  /** While set, the source keeps a reference to this feed, so the market keeps its listing. */
  held = false;
  /** Why the source will not serve this instrument. */
  refusal: Refusal | undefined;
  private volume: number | undefined;
  private volumeDay = 0;

  constructor(
    readonly source: Source,
    public instrument: Instrument,
    private readonly listing: Listing,
  ) {}

  /** The book of the upstream feed that gives this many levels a side. */
  book(depth: number = Infinity): OrderBook {
    for (const book of this.books) if (book.depth === depth) return book;
    const book = new OrderBook(depth, this.listing);
    this.books.push(book);
    this.books.sort((a, b) => b.depth - a.depth);
    this.listing.touch();
    return book;
  }

  trade(trade: Trade): void {
    this.listing.traded(this, trade);
  }

  /** For upstreams that give only the day's running volume: each rise in it is a trade at the last price. */
  runningVolume(volume: number, price: number, time: number): void {
    const day = marketDay(time, this.instrument.hours);
    if (day < this.volumeDay) return;
    const before = this.volume !== undefined && day > this.volumeDay ? 0 : this.volume;
    if (before !== undefined && volume <= before) return;
    this.volume = volume;
    this.volumeDay = day;
    if (before !== undefined) this.trade({ price, amount: plus(volume, before, -1), side: null, time });
  }

  /** The upstream has stopped delivering. What it last sent stays, marked stale. */
  interrupt(): void {
    for (const book of this.books) book.interrupt();
  }

  /** The source has let go of the instrument and must not write to this feed until it is wanted again. */
  release(): void {
    this.interrupt();
    this.held = false;
    this.volume = undefined;
    this.listing.touch();
  }

  /** The upstream will not serve the instrument. Unless another source does, its subscriptions end with this error. */
  refuse(refusal: Refusal): void {
    this.refusal = refusal;
    this.release();
  }
}
