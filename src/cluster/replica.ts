import type { Feed } from "../market/feed.js";
import { ASK, BID, type Side } from "../market/levels.js";
import { SideImage } from "../market/side-image.js";
import { Quote } from "../market/tape/quote.js";
import { WorkingBook } from "../market/working-book.js";
import { decimalValues } from "../protocols/protobuf/decimals.js";
import { amountOf, decimalOf } from "../sources/upstream/values.js";
import { fromInstrumentMessage, type Print, type SideMessage, type Update } from "./messages.js";

const IMAGES = { [BID]: new SideImage(BID), [ASK]: new SideImage(ASK) };

/** An edge's copy of one instrument, from a snapshot on. */
export class Replica {
  seq = 0;
  private readonly book = new WorkingBook();
  private readonly quote = new Quote();

  constructor(private readonly feed: Feed) {}

  /** Throws before anything shows if the update is unreadable. The caller commits. */
  apply(update: Update): void {
    const { feed } = this;
    this.change(BID, update.bids);
    this.change(ASK, update.asks);
    for (const [field, value] of Object.entries(update.quote ?? {})) {
      if (Object.hasOwn(this.quote, field)) this.quote[field as keyof Quote] = Number.isFinite(value) ? value : null;
    }
    if (update.instrument) feed.instrument = fromInstrumentMessage(update.instrument);
    this.seq = update.seq ?? 0;

    // A feed node that has just started knows nothing yet. Then the last book and quote stay, as they do on any drop.
    if (update.book_live || this.book.sides[BID].size + this.book.sides[ASK].size > 0) this.show(update);
    if (!update.book_live) for (const book of feed.books) book.interrupt("upstream_stale");
    feed.updateQuote();
    for (const print of update.prints ?? []) this.print(print);
    if (update.quote || update.quote_live) Object.assign(feed.quote, this.quote);
    if (!update.quote_live) feed.interruptQuote("upstream_stale");
  }

  private show({ source_depth: depth, bids, asks }: Update): void {
    const book = this.feed.book(depth || Infinity);
    for (const other of this.feed.books) if (other !== book) other.interrupt("upstream_stale");
    if (bids?.orders || asks?.orders) book.replace(this.image(BID, bids?.orders), this.image(ASK, asks?.orders));
    else book.adopt(this.book);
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

  private print({ price = 0, amount = 0, time = 0, side, is_trade: isTrade }: Print): void {
    if (!Number.isFinite(price + amount) || !(time > 0 && time < 1e11)) return;
    if (isTrade) this.feed.trade({ price, amount, time, side: side === "buy" || side === "sell" ? side : null });
    else this.feed.price(price, amount, time);
  }
}
