import { decimalValues } from "../formats/protobuf-decimals.js";
import { amountOf, decimalOf } from "../formats/values.js";
import { ASK, BID, type Side } from "../market/book/levels.js";
import type { OrderBook } from "../market/book/order-book.js";
import { SideSnapshot } from "../market/book/side-snapshot.js";
import { StagingBook } from "../market/book/staging-book.js";
import { relayedReason } from "../market/book/sync-state.js";
import { longAmount } from "../market/decimal.js";
import type { Feed } from "../market/feed.js";
import { asSpelled } from "../market/instruments/venue-prefix.js";
import { Quote } from "../market/tape/quote.js";
import { fromInstrumentMessage, type Print, type SideMessage, type Update } from "./messages.js";
import { fromPrint, fromSeen } from "./tape-transfer.js";
import type { TradeRecovery } from "./trade-recovery.js";

const IMAGES = { [BID]: new SideSnapshot(BID), [ASK]: new SideSnapshot(ASK) };

/** An edge's copy of one instrument, from a snapshot on. */
export class Replica {
  seq = 0;
  private readonly book = new StagingBook();
  private readonly quote = new Quote();

  /** The latest update that was applied, without its changes. */
  private state: Update = {};

  constructor(
    private readonly feed: Feed,
    private readonly recovery: TradeRecovery,
  ) {
    feed.amendTape((tape) => tape.rejoin());
  }

  /**
   * Throws before anything shows if the update is unreadable. The caller commits. `currentAt` is the time up to which
   * the edge is known to have had all updates.
   */
  apply(update: Update, currentAt: number): void {
    const { feed } = this;
    this.change(BID, update.bids);
    this.change(ASK, update.asks);
    for (const [field, value] of Object.entries(update.quote ?? {})) {
      const exact = longAmount(update.quote_texts?.[field] ?? "") ?? (Number.isFinite(value) ? value : null);
      if (Object.hasOwn(this.quote, field)) Reflect.set(this.quote, field, exact);
    }
    // An instrument that was asked for with its venue's prefix keeps that name here.
    if (update.instrument) feed.instrument = asSpelled(fromInstrumentMessage(update.instrument), feed.key);
    this.seq = update.seq ?? 0;
    // A change names its source only when that differs from the last.
    if (update.instrument || update.book_source) feed.origin = update.book_source;
    if (update.instrument || update.quote_source) feed.quoteOrigin = update.quote_source;

    const { book_live, book_stale_reason, quote_live, quote_stale_reason, source_depth, source_time } = update;
    const [bids, asks] = [{ orders: update.bids?.orders }, { orders: update.asks?.orders }];
    this.state = {
      book_live,
      book_stale_reason,
      quote_live,
      quote_stale_reason,
      source_depth,
      source_time,
      bids,
      asks,
    };

    this.showBook();
    feed.reviveQuote();
    if (update.instrument) this.recovery.rejoin(update.recovery);
    for (const print of update.prints ?? []) this.print(print, currentAt);
    this.recovery.setLive(quote_live === true, currentAt);
    if (update.seen) feed.amendTape(({ coverage }) => coverage.relay(fromSeen(update.seen)));
    if (update.quote || quote_live) Object.assign(feed.quote, this.quote);
    if (!quote_live) feed.interruptQuote(relayedReason(quote_stale_reason));
  }

  /** The edge has caught up, so the last state that the feed node sent is current again. The caller commits. */
  restore(): void {
    const { feed, state } = this;
    this.showBook();
    if (state.quote_live) feed.reviveQuote();
    else feed.interruptQuote(relayedReason(state.quote_stale_reason));
  }

  private showBook(): void {
    const { feed, state } = this;
    const book = feed.books[0] ?? feed.book(state.source_depth || Infinity);
    // A feed node that has just started knows nothing yet. Then the last book and quote stay, as they do on any drop.
    if (state.book_live || this.book.bids.size + this.book.asks.size > 0) this.show(book, state);
    if (!state.book_live) book.interrupt(relayedReason(state.book_stale_reason));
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

  private image(side: Side, orders: number[] = []): SideSnapshot {
    const image = IMAGES[side];
    image.clear();
    const rows = this.book.of(side).best(Infinity);
    for (let at = 0; at < rows.length; at += 2)
      image.add(Number(rows[at]) * side, Number(rows[at + 1]), orders[at / 2]);
    return image;
  }

  private print(print: Print, currentAt: number): void {
    const trade = fromPrint(print);
    if (trade && print.is_trade) this.recovery.take(trade, currentAt);
    else if (trade) this.feed.price(trade.price, trade.amount, trade.time);
  }
}
