import {
  amountOf,
  decimalOf,
  type Fields,
  figureOf,
  listOf,
  objectOf,
  parsePlainFrame,
  secondsOf,
} from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { WorkingBook } from "../../../market/book/working-book.js";
import type { Feed } from "../../../market/feed.js";
import { messageOf } from "../../../market/refusal.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { Dialogue } from "../../../upstream/lane.js";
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

  decode(text: string, wire: Dialogue): void {
    const frame = parsePlainFrame(text);
    if (frame.op !== undefined || frame.success !== undefined) {
      applyAnswer(frame, wire);
      return;
    }
    const [topic, mode, key] = TOPIC.exec(String(frame.topic)) ?? [];
    if (!topic) throw new Error("it has no topic");
    const feed = wire.feeds.get(key);
    if (!feed) return;
    try {
      if (mode === this.bookMode) this.applyBook(key, frame, feed, wire);
      else if (mode === TICKER) this.applyTicker(key, frame, feed, wire);
      else if (mode === TRADES) applyTrades(listOf(frame.data), feed, wire);
      else if (mode === TOP) applyTop(key, objectOf(frame.data), feed, wire);
    } catch (error) {
      wire.malformed(`a message of ${topic}: ${messageOf(error)}`);
      if (mode === this.bookMode) this.dropBook(key, wire);
      else if (mode === TICKER) this.dropTicker(key, wire);
    }
  }

  /** Call when a subscription starts or ends, so that nothing is applied until a new snapshot. */
  forget(mode: string, key: string): void {
    if (mode === this.bookMode) this.books.delete(key);
    else if (mode === TICKER) this.tickers.delete(key);
  }

  /** A frame could not be read, so any book or ticker may have missed a change. */
  lost(wire: Dialogue): void {
    this.books.clear();
    for (const key of this.tickers.keys()) wire.feeds.get(key)?.interruptQuote("bad_message");
    this.tickers.clear();
    wire.resync(this.bookMode);
    wire.resync(TICKER);
  }

  private dropBook(key: string, wire: Dialogue, reason?: "sequence_gap"): void {
    this.books.delete(key);
    wire.resync(this.bookMode, key, reason);
  }

  private dropTicker(key: string, wire: Dialogue): void {
    this.tickers.delete(key);
    wire.feeds.get(key)?.interruptQuote("bad_message");
    // A resync makes the instrument's book stale too, so that is renewed with it.
    this.dropBook(key, wire);
    wire.resync(TICKER, key);
  }

  private applyBook(key: string, frame: Fields, feed: Feed, wire: Dialogue): void {
    const data = objectOf(frame.data);
    const ids = { isSnapshot: isSnapshot(frame.type), u: updateIdOf(data.u), seq: Number(data.seq) };
    const held = this.books.get(key);
    const verdict = judge(held?.ids, ids);
    if (verdict === "gap") this.dropBook(key, wire, "sequence_gap");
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
  private applyTicker(key: string, { type, data }: Fields, feed: Feed, wire: Dialogue): void {
    const ticker = isSnapshot(type) ? {} : this.tickers.get(key);
    if (!ticker) return;
    this.tickers.set(key, Object.assign(ticker, objectOf(data)));
    showTicker(ticker, feed);
    wire.confirmed(TICKER, key);
  }
}

/** Each request names one topic, which is also its id. */
function applyAnswer({ op, success, ret_msg: said, req_id: id }: Fields, wire: Dialogue): void {
  const [, mode, key] = TOPIC.exec(String(id)) ?? [];
  // Repeating a request that had not been dropped after all fails in these two harmless ways.
  if (op === "unsubscribe") return;
  if (success !== false || /already subscribed/i.test(String(said))) {
    // An instrument may never trade, so the answer is all the proof there is.
    if (op === "subscribe" && mode === TRADES) wire.confirmed(TRADES, key);
  } else if (key && /handler not found|invalid symbol/i.test(String(said))) wire.refused(key, String(said));
  else wire.malformed(`an error from Bybit: ${said}`);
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
function applyTrades(rows: unknown[], feed: Feed, wire: Dialogue): void {
  for (const row of rows) {
    try {
      // A block trade is agreed away from the book, at a price that would distort the candles.
      if (objectOf(row).BT !== true) feed.trade(readTrade(objectOf(row)));
    } catch (error) {
      wire.malformed(`a trade of ${feed.instrument.symbol}: ${messageOf(error)}`);
    }
  }
}

/** Every message of level 1 is a snapshot. */
function applyTop(key: string, { b, a }: Fields, feed: Feed, wire: Dialogue): void {
  const [bid, ask] = [b, a].map((rows) => listOf(listOf(rows)[0]).map(figureOf));
  // Only a ticker revives the quote, whose other figures are old after a drop.
  const quote = feed.isQuoteLive ? feed.updateQuote() : feed.quote;
  [quote.bidPrice = null, quote.bidAmount = null] = bid;
  [quote.askPrice = null, quote.askAmount = null] = ask;
  wire.confirmed(TOP, key);
}

function showTicker(ticker: Fields, feed: Feed): void {
  const quote = feed.updateQuote();
  // Trades tell the last price with its amount and time, so the ticker's serves only until the first.
  if (quote.lastTime === null) quote.lastPrice = figureOf(ticker.lastPrice) || null;
  quote.open = quote.previousClose = figureOf(ticker.prevPrice24h) || null;
  quote.high = figureOf(ticker.highPrice24h) || null;
  quote.low = figureOf(ticker.lowPrice24h) || null;
  quote.volume = figureOf(ticker.volume24h);
  quote.openInterest = figureOf(ticker.openInterest);
  quote.markPrice = figureOf(ticker.markPrice);
  quote.indexPrice = figureOf(ticker.indexPrice);
  quote.fundingRate = figureOf(ticker.fundingRate);
  quote.nextFundingTime = secondsOf(ticker.nextFundingTime);
  if (ticker.bid1Price === undefined) return;
  quote.bidPrice = figureOf(ticker.bid1Price) || null;
  quote.bidAmount = figureOf(ticker.bid1Size) || null;
  quote.askPrice = figureOf(ticker.ask1Price) || null;
  quote.askAmount = figureOf(ticker.ask1Size) || null;
}
