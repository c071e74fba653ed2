import {
  amountOf,
  decimalOf,
  type Fields,
  isoSecondsOf,
  listOf,
  objectOf,
  parseOptionalNumber,
  parsePlainFrame,
} from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { WorkingBook } from "../../../market/book/working-book.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";
import { priceBefore } from "../price-before.js";
import { judgeNumber } from "./sequencer.js";

/** Coinbase's Advanced Trade feed, on one connection. Keys are product ids, and modes are its channels. */
export class CoinbaseDecoder {
  /** The books that have had their snapshot and every change since. */
  readonly books = new Map<string, WorkingBook>();
  private lastNumber: number | undefined;

  decode(text: string, context: DecoderContext): void {
    const { type, message, channel, sequence_num: number, events } = parsePlainFrame(text);
    if (type === "error") {
      applyError(String(message), context);
      return;
    }
    // Coinbase may add kinds of message at any time, and asks clients to pass over them.
    if (number === undefined && channel === undefined && type !== undefined) return;
    if (typeof number !== "number" || !Array.isArray(events)) throw new Error("it lacks its number or its events");
    const verdict = judgeNumber(this.lastNumber, number);
    if (verdict === "gap") {
      // A new connection renews books, quotes and trades alike, in fewer messages than subscribing again takes.
      const reason = `Coinbase's message ${number} came after ${this.lastNumber}`;
      context.disconnected({ reason, staleReason: "sequence_gap" });
    }
    if (verdict !== "apply") return;
    this.lastNumber = number;
    for (const event of events.map(objectOf)) {
      if (channel === "l2_data") this.applyBook(event, context);
      else if (channel === "market_trades") applyTrades(event, context);
      else if (channel === "ticker") for (const ticker of listOf(event.tickers)) applyTicker(objectOf(ticker), context);
      else if (channel === "subscriptions") confirm(objectOf(event.subscriptions), context);
    }
  }

  private applyBook({ type, product_id: key, updates }: Fields, context: DecoderContext): void {
    if (typeof key !== "string") throw new Error("a book names no product");
    const feed = context.feeds.get(key);
    const book = type === "snapshot" ? new WorkingBook() : this.books.get(key);
    if (!feed || !book) {
      this.books.delete(key);
      return;
    }
    let rows: Fields[];
    try {
      if (!Array.isArray(updates)) throw new Error("it lacks its levels");
      rows = updates.map(objectOf);
      for (const { side, price_level: price, new_quantity: amount } of rows) {
        if (side !== "bid" && side !== "offer") throw new Error("a level is neither bid nor offer");
        book.set(side === "bid" ? BID : ASK, decimalOf(price), amountOf(amount));
      }
    } catch (error) {
      this.books.delete(key);
      context.malformed(`a book of ${key}: ${messageOf(error)}`);
      context.resync("level2", key);
      return;
    }
    this.books.set(key, book);
    // Updates with no levels are common.
    if (rows.length === 0 && type !== "snapshot") return;
    const shown = feed.book();
    shown.adopt(book);
    // Some snapshots date their levels at the start of 1970.
    shown.sourceTime = isoSecondsOf(rows.at(-1)?.event_time) || Number.NaN;
  }
}

function applyError(message: string, context: DecoderContext): void {
  const cause = `an error from Coinbase: ${message}`;
  // After this error the connection may go silent without closing.
  if (/too many L2/i.test(message))
    context.disconnected({ reason: `${cause}; lower --max-symbols-per-websocket`, refused: "load" });
  else if (/rate limit/i.test(message)) context.throttled(cause);
  else context.malformed(cause);
}

/** A product may not trade for hours, so being listed as held is all the proof that these channels give. */
function confirm(held: Fields, context: DecoderContext): void {
  for (const channel of ["ticker", "market_trades"])
    for (const key of listOf(held[channel])) context.confirmed(channel, String(key));
}

function readTrade({ trade_id: id, price, size, side: makerSide, time }: Fields): Trade {
  const trade: Trade = {
    price: decimalOf(price),
    amount: amountOf(size),
    side: makerSide === "SELL" ? "buy" : makerSide === "BUY" ? "sell" : null,
    time: isoSecondsOf(time),
    id: typeof id === "string" ? id : undefined,
  };
  if (!(trade.time > 0 && Number(trade.amount) > 0)) throw new Error("it lacks its time or amount");
  return trade;
}

function applyTrades({ type, trades: rows }: Fields, context: DecoderContext): void {
  const byFeed = new Map<Feed, Trade[]>();
  for (const row of listOf(rows).map(objectOf)) {
    const feed = context.feeds.get(String(row.product_id));
    if (!feed) continue;
    const trades = byFeed.get(feed) ?? [];
    try {
      trades.push(readTrade(row));
      byFeed.set(feed, trades);
    } catch (error) {
      context.malformed(`a trade of ${row.product_id}: ${messageOf(error)}`);
    }
  }
  for (const [feed, trades] of byFeed) {
    // They come newest first, and the fills of one order share their time.
    trades.sort((a, b) => a.time - b.time || Number(a.id) - Number(b.id) || 0);
    if (type === "snapshot") feed.pastTrades(trades);
    else for (const trade of trades) feed.trade(trade);
  }
}

/** The ticker's best bid and ask are not used: it comes only with a trade, so they may be hours old. */
function applyTicker(ticker: Fields, context: DecoderContext): void {
  const feed = context.feeds.get(String(ticker.product_id));
  if (!feed) return;
  const quote = feed.updateQuote();
  const last = parseOptionalNumber(ticker.price) || null;
  // A ticker has no time of its own, and its frame may be sent after a later trade's.
  feed.tickerPrice(last, null);
  quote.previousClose = priceBefore(last, parseOptionalNumber(ticker.price_percent_chg_24_h), feed.instrument.tickSize);
  quote.volume = parseOptionalNumber(ticker.volume_24_h);
  quote.low = parseOptionalNumber(ticker.low_24_h) || null;
  quote.high = parseOptionalNumber(ticker.high_24_h) || null;
  quote.yearLow = parseOptionalNumber(ticker.low_52_w) || null;
  quote.yearHigh = parseOptionalNumber(ticker.high_52_w) || null;
}
