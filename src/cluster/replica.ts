import { decimalValues } from "../formats/protobuf-decimals.js";
import { amountOf, decimalOf } from "../formats/values.js";
import { ASK, BID, type Side } from "../market/book/levels.js";
import type { OrderBook } from "../market/book/order-book.js";
import { SideImage } from "../market/book/side-image.js";
import { relayedReason } from "../market/book/trust.js";
import { WorkingBook } from "../market/book/working-book.js";
import { longAmount } from "../market/decimal.js";
import type { Feed } from "../market/feed.js";
import { Quote } from "../market/tape/quote.js";
import { fromInstrumentMessage, type Print, type SideMessage, type Update } from "./messages.js";
import { fromPrint, fromSeen } from "./tape-transfer.js";

const IMAGES = { [BID]: new SideImage(BID), [ASK]: new SideImage(ASK) };

/** An edge's copy of one instrument, from a snapshot on. */
export class Replica {
  seq = 0;
  private readonly book = new WorkingBook();
  private readonly quote = new Quote();

  constructor(private readonly feed: Feed) {
    feed.amendTape((tape) => tape.rejoin());
  }

  /** Throws before anything shows if the update is unreadable. The caller commits. */
  apply(update: Update): void {
    const { feed } = this;
    this.change(BID, update.bids);
    this.change(ASK, update.asks);
    for (const [field, value] of Object.entries(update.quote ?? {})) {
      const exact = longAmount(update.quote_texts?.[field] ?? "") ?? (Number.isFinite(value) ? value : null);
      if (Object.hasOwn(this.quote, field)) Reflect.set(this.quote, field, exact);
    }
    if (update.instrument) feed.instrument = fromInstrumentMessage(update.instrument);
    this.seq = update.seq ?? 0;
    // A change names its source only when that differs from the last.
    if (update.instrument || update.book_source) feed.origin = update.book_source;
    if (update.instrument || update.quote_source) feed.quoteOrigin = update.quote_source;

    const book = feed.books[0] ?? feed.book(update.source_depth || Infinity);
    // A feed node that has just started knows nothing yet. Then the last book and quote stay, as they do on any drop.
    if (update.book_live || this.book.sides[BID].size + this.book.sides[ASK].size > 0) this.show(book, update);
    if (!update.book_live) book.interrupt(relayedReason(update.book_stale_reason));
    feed.updateQuote();
    for (const print of update.prints ?? []) this.print(print);
    if (update.seen) feed.amendTape(({ coverage }) => coverage.relay(fromSeen(update.seen)));
    if (update.quote || update.quote_live) Object.assign(feed.quote, this.quote);
    if (!update.quote_live) feed.interruptQuote(relayedReason(update.quote_stale_reason));
  }

  private show(book: OrderBook, { source_depth: depth, source_time: time, bids, asks }: Update): void {
    book.depth = depth || Infinity;
    if (bids?.orders || asks?.orders) book.replace(this.image(BID, bids?.orders), this.image(ASK, asks?.orders));
    else book.adopt(this.book);
    book.sourceTime = time && Number.isFinite(time) ? time : Number.NaN;
  }

  private change(side: Side, message: SideMessage | undefined): void {
    const amounts = decimalValues(message?.amounts);
    for (const [index, price] of decimalValues(message?.prices).entries())
      this.book.set(side, decimalOf(price), amountOf(amounts[index]));
  }

  private image(side: Side, orders: number[] = []): SideImage {
    const image = IMAGES[side];
    image.clear();
    this.book.sides[side].forEachPair((rank, amount, level) => image.add(rank * side, Number(amount), orders[level]));
    return image;
  }

  private print(print: Print): void {
    const trade = fromPrint(print);
    if (trade && print.is_trade) this.feed.trade(trade);
    else if (trade) this.feed.price(trade.price, trade.amount, trade.time);
  }
}
