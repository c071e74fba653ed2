import {
  amountOf,
  decimalOf,
  type Fields,
  listOf,
  objectOf,
  parseOptionalNumber,
  parsePlainFrame,
  secondsOf,
} from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { WorkingBook } from "../../../market/book/working-book.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";
import { updateIdOf } from "../chained-books.js";
import { setLevels } from "../levels.js";
import { type BookIds, judge } from "./sequencer.js";

// A mode is a topic without its symbol.
export const TICKER = "tickers";
export const TRADES = "publicTrade";
/** Gives spot's best bid and ask, which its ticker lacks. */
export const TOP = "orderbook.1";
export const bookMode = (depth: number): string => `orderbook.${depth}`;

const TOPIC = /^(orderbook\.\d+|\w+)\.(.+)$/;

/** One of Bybit's public feeds, on one connection. Keys are Bybit's own symbols. */
export class BybitDecoder {
  /** The books that have had their snapshot and every delta since. */
  private readonly books = new Map<string, { levels: WorkingBook; ids: BookIds }>();
  /** Each ticker's snapshot, with the changes since. */
  private readonly tickers = new Map<string, Fields>();
  private readonly bookMode: string;

  constructor(private readonly depth: number) {
    this.bookMode = bookMode(depth);
  }

  decode(text: string, context: DecoderContext): void {
    const frame = parsePlainFrame(text);
    if (frame.op !== undefined || frame.success !== undefined) {
      applyAnswer(frame, context);
      return;
    }
    const [topic, mode, key] = TOPIC.exec(String(frame.topic)) ?? [];
    if (!topic) throw new Error("it has no topic");
    const feed = context.feeds.get(key);
    if (!feed) return;
    try {
      if (mode === this.bookMode) this.applyBook(key, frame, feed, context);
      else if (mode === TICKER) this.applyTicker(key, frame, feed, context);
      else if (mode === TRADES) applyTrades(listOf(frame.data), feed, context);
      else if (mode === TOP) applyTop(key, objectOf(frame.data), feed, context);
    } catch (error) {
      context.malformed(`a message of ${topic}: ${messageOf(error)}`);
      if (mode === this.bookMode) this.dropBook(key, context);
      else if (mode === TICKER) this.dropTicker(key, context);
    }
  }

  /** Call when a subscription starts or ends, so that nothing is applied until a new snapshot. */
  forget(mode: string, key: string): void {
    if (mode === this.bookMode) this.books.delete(key);
    else if (mode === TICKER) this.tickers.delete(key);
  }

  /** A frame could not be read, so any book or ticker may have missed a change. */
  lost(context: DecoderContext): void {
    this.books.clear();
    for (const key of this.tickers.keys()) context.feeds.get(key)?.interruptQuote("bad_message");
    this.tickers.clear();
    context.resync(this.bookMode);
    context.resync(TICKER);
  }

  private dropBook(key: string, context: DecoderContext, reason?: "sequence_gap"): void {
    this.books.delete(key);
    context.resync(this.bookMode, key, reason);
  }

  private dropTicker(key: string, context: DecoderContext): void {
    this.tickers.delete(key);
    context.feeds.get(key)?.interruptQuote("bad_message");
    // A resync makes the instrument's book stale too, so that is renewed with it.
    this.dropBook(key, context);
    context.resync(TICKER, key);
  }

  private applyBook(key: string, frame: Fields, feed: Feed, context: DecoderContext): void {
    const data = objectOf(frame.data);
    const ids = { isSnapshot: isSnapshot(frame.type), u: updateIdOf(data.u), seq: Number(data.seq) };
    const held = this.books.get(key);
    const verdict = judge(held?.ids, ids);
    if (verdict === "gap") this.dropBook(key, context, "sequence_gap");
    if (verdict === "gap" || verdict === "skip") return;
    const levels = held && verdict === "apply" ? held.levels : new WorkingBook();
    setLevels(levels, BID, data.b);
    setLevels(levels, ASK, data.a);
    levels.truncate(this.depth);
    this.books.set(key, { levels, ids });
    const shown = feed.book(this.depth);
    shown.adopt(levels);
    shown.sourceTime = secondsOf(frame.cts) ?? secondsOf(frame.ts) ?? Number.NaN;
  }

  /** A contract's ticker comes whole once, and then only with the fields that have changed. */
  private applyTicker(key: string, { type, ts, data }: Fields, feed: Feed, context: DecoderContext): void {
    const ticker = isSnapshot(type) ? {} : this.tickers.get(key);
    if (!ticker) return;
    this.tickers.set(key, Object.assign(ticker, objectOf(data)));
    showTicker(ticker, secondsOf(ts), feed);
    context.confirmed(TICKER, key);
  }
}

/** Each request names one topic, which is also its id. */
function applyAnswer({ op, success, ret_msg: said, req_id: id }: Fields, context: DecoderContext): void {
  const [, mode, key] = TOPIC.exec(String(id)) ?? [];
  // Repeating a request that had not been dropped after all fails in these two harmless ways.
  if (op === "unsubscribe") return;
  if (success !== false || /already subscribed/i.test(String(said))) {
    // An instrument may never trade, so the answer is all the proof there is.
    if (op === "subscribe" && mode === TRADES) context.confirmed(TRADES, key);
  } else if (key && /handler not found|invalid symbol/i.test(String(said))) context.refused(key, String(said));
  else context.malformed(`an error from Bybit: ${said}`);
}

function isSnapshot(type: unknown): boolean {
  if (type !== "snapshot" && type !== "delta") throw new Error("it is neither a snapshot nor a delta");
  return type === "snapshot";
}

function readTrade({ p, v, S: side, T, i: id }: Fields): Trade {
  const [time, amount] = [secondsOf(T), amountOf(v)];
  if (time === null || Number(amount) <= 0) throw new Error("it lacks its time or amount");
  return {
    price: decimalOf(p),
    amount,
    side: side === "Buy" ? "buy" : side === "Sell" ? "sell" : null,
    time,
    id: typeof id === "string" ? id : undefined,
  };
}

/** Their type is always `snapshot`, yet they are new. */
function applyTrades(rows: unknown[], feed: Feed, context: DecoderContext): void {
  for (const row of rows) {
    try {
      // A block trade is agreed away from the book, at a price that would distort the candles.
      if (objectOf(row).BT !== true) feed.trade(readTrade(objectOf(row)));
    } catch (error) {
      context.malformed(`a trade of ${feed.instrument.symbol}: ${messageOf(error)}`);
    }
  }
}

/** Every message of level 1 is a snapshot. */
function applyTop(key: string, { b, a }: Fields, feed: Feed, context: DecoderContext): void {
  const [bid, ask] = [b, a].map((rows) => listOf(listOf(rows)[0]).map(parseOptionalNumber));
  const quote = feed.updateQuote();
  [quote.bidPrice = null, quote.bidAmount = null] = bid;
  [quote.askPrice = null, quote.askAmount = null] = ask;
  context.confirmed(TOP, key);
}

function showTicker(ticker: Fields, time: number | null, feed: Feed): void {
  const quote = feed.updateQuote();
  feed.tickerPrice(parseOptionalNumber(ticker.lastPrice) || null, time);
  quote.open = quote.previousClose = parseOptionalNumber(ticker.prevPrice24h) || null;
  quote.high = parseOptionalNumber(ticker.highPrice24h) || null;
  quote.low = parseOptionalNumber(ticker.lowPrice24h) || null;
  quote.volume = parseOptionalNumber(ticker.volume24h);
  quote.openInterest = parseOptionalNumber(ticker.openInterest);
  quote.markPrice = parseOptionalNumber(ticker.markPrice);
  quote.indexPrice = parseOptionalNumber(ticker.indexPrice);
  quote.fundingRate = parseOptionalNumber(ticker.fundingRate);
  quote.nextFundingTime = secondsOf(ticker.nextFundingTime);
  if (ticker.bid1Price === undefined) return;
  quote.bidPrice = parseOptionalNumber(ticker.bid1Price) || null;
  quote.bidAmount = parseOptionalNumber(ticker.bid1Size) || null;
  quote.askPrice = parseOptionalNumber(ticker.ask1Price) || null;
  quote.askAmount = parseOptionalNumber(ticker.ask1Size) || null;
}
