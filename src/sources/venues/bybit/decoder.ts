// https://bybit-exchange.github.io/docs/v5/websocket/public/orderbook

import { listOf, objectOf, parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder, readTrades } from "../delta-decoder.js";
import { type LevelRow, nonZero, setLevels, tradeOf, updateIdOf } from "../fields.js";

// A mode is a topic without its symbol.
export const TICKER = "tickers";
export const TRADES = "publicTrade";
/** Gives spot's best bid and ask, which its ticker lacks. */
export const TOP = "orderbook.1";
export const bookMode = (depth: number): string => `orderbook.${depth}`;

const TOPIC = /^(orderbook\.\d+|\w+)\.(.+)$/;

/** `cts` is the matching engine's time and `ts` the sender's, in milliseconds. */
type Message<Data = unknown> = { topic: string; type: "snapshot" | "delta"; ts: number; cts?: number; data: Data };
type Answer = { op?: string; success?: boolean; ret_msg?: string; req_id?: string };
/** `u` counts a topic's messages, and is 1 after a restart. `seq` is the matching engine's own count, which jumps. */
type Book = { b: LevelRow[]; a: LevelRow[]; u: number; seq: number };
/** Price, amount, side, time, id, and whether it is a block trade. */
type PublicTrade = { p: string; v: string; S: "Buy" | "Sell"; T: number; i: string; BT?: boolean };
type DayField = "lastPrice" | "prevPrice24h" | "highPrice24h" | "lowPrice24h" | "volume24h";
type ContractField =
  "openInterest" | "singleOpenInterest" | "markPrice" | "indexPrice" | "fundingRate" | "nextFundingTime";
type Ticker = Partial<Record<DayField | ContractField | `${"bid" | "ask"}1${"Price" | "Size"}`, string>>;

type BookIds = Pick<Book, "u" | "seq">;

/** Decides what to do with a book's message, given the last one applied. */
export function checkSequence(last: BookIds | undefined, next: BookIds & { isSnapshot: boolean }) {
  // Bybit documents the first message after a restart as a whole book, whatever its type.
  if (next.u === 1) return "replace";
  if (next.isSnapshot) return last && next.u < last.u && next.seq < last.seq ? "gap" : "replace";
  // Deltas of an ended subscription still arrive while the new one's snapshot is awaited.
  if (!last) return "skip";
  if (next.u === last.u + 1) return "apply";
  return next.u === last.u && next.seq === last.seq ? "skip" : "gap";
}

/** One of Bybit's public feeds, on one connection. Keys are Bybit's own symbols. */
export class BybitDecoder extends DeltaDecoder<Message & Answer> {
  protected readonly numbers = "plain";
  private readonly lastIds = new WeakMap<object, BookIds>();
  /** Each ticker's snapshot, with the changes since. */
  private readonly tickers = new Map<string, Ticker>();

  constructor(depth: number) {
    super(bookMode(depth), depth);
  }

  protected apply(frame: Message & Answer, context: DecoderContext): undefined {
    if (frame.op !== undefined || frame.success !== undefined) {
      applyAnswer(frame, context);
      return;
    }
    const [topic, mode, key] = TOPIC.exec(String(frame.topic)) ?? [];
    if (!topic) throw new Error("it has no topic");
    const feed = context.feeds.get(key);
    if (!feed) return;
    try {
      if (mode === this.bookMode) this.applyBook(key, frame as Message<Book>, context);
      else if (mode === TICKER) this.applyTicker(key, frame as Message<Ticker>, feed, context);
      else if (mode === TRADES) applyTrades(frame as Message<PublicTrade[]>, feed, context);
      else if (mode === TOP) applyTop(key, objectOf(frame.data as Book), feed, context);
    } catch (error) {
      context.malformed(`a message of ${topic}: ${messageOf(error)}`);
      if (mode === this.bookMode) this.dropBook(key, context);
      else if (mode === TICKER) this.dropTicker(key, context);
    }
  }

  override forget(mode: string, key: string): void {
    super.forget(mode, key);
    if (mode === TICKER) this.tickers.delete(key);
  }

  override lost(context: DecoderContext): void {
    for (const key of this.tickers.keys()) context.feeds.get(key)?.interruptQuote("bad_message");
    this.tickers.clear();
    super.lost(context);
    context.resync(TICKER);
  }

  private dropTicker(key: string, context: DecoderContext): void {
    this.tickers.delete(key);
    context.feeds.get(key)?.interruptQuote("bad_message");
    // A resync makes the instrument's book stale too, so that is renewed with it.
    this.dropBook(key, context);
    context.resync(TICKER, key);
  }

  private applyBook(key: string, { type, ts, cts, data }: Message<Book>, context: DecoderContext): void {
    const { b: bids, a: asks, u, seq } = objectOf(data);
    const ids = { isSnapshot: isSnapshot(type), u: updateIdOf(u), seq: Number(seq) };
    const held = this.books.get(key);
    const verdict = checkSequence(held && this.lastIds.get(held), ids);
    if (verdict === "gap") this.dropBook(key, context, "sequence_gap");
    const book = verdict !== "skip" && this.bookFor(key, verdict === "replace");
    if (!book) return;
    this.lastIds.set(book, ids);
    setLevels(book, bids, asks);
    this.show(key, book, secondsOf(cts) ?? secondsOf(ts), context);
  }

  /** A contract's ticker comes whole once, and then only with the fields that have changed. */
  private applyTicker(key: string, { type, ts, data }: Message<Ticker>, feed: Feed, context: DecoderContext): void {
    const ticker: Ticker | undefined = isSnapshot(type) ? {} : this.tickers.get(key);
    if (!ticker) return;
    this.tickers.set(key, Object.assign(ticker, objectOf(data)));
    context.confirmed(TICKER, key);
    feed.tickerPrice(nonZero(ticker.lastPrice), secondsOf(ts));
    const quote = feed.updateQuote();
    quote.open = quote.previousClose = nonZero(ticker.prevPrice24h);
    quote.high = nonZero(ticker.highPrice24h);
    quote.low = nonZero(ticker.lowPrice24h);
    quote.volume = parseOptionalNumber(ticker.volume24h);
    quote.openInterest = openInterestOf(ticker);
    quote.markPrice = parseOptionalNumber(ticker.markPrice);
    quote.indexPrice = parseOptionalNumber(ticker.indexPrice);
    quote.fundingRate = parseOptionalNumber(ticker.fundingRate);
    quote.nextFundingTime = secondsOf(ticker.nextFundingTime);
    if (ticker.bid1Price === undefined) return;
    quote.bidPrice = nonZero(ticker.bid1Price);
    quote.bidAmount = nonZero(ticker.bid1Size);
    quote.askPrice = nonZero(ticker.ask1Price);
    quote.askAmount = nonZero(ticker.ask1Size);
  }
}

/** Bybit's `openInterest` counts the long and the short side of each contract, where other venues count it once. */
function openInterestOf({ singleOpenInterest, openInterest }: Ticker): number | null {
  const bothSides = parseOptionalNumber(openInterest);
  return parseOptionalNumber(singleOpenInterest) ?? (bothSides && bothSides / 2);
}

/** Each request names one topic, which is also its id. */
function applyAnswer({ op, success, ret_msg: said, req_id: id }: Answer, context: DecoderContext): void {
  const [, mode, key] = TOPIC.exec(String(id)) ?? [];
  // Repeating a request that had not been dropped after all fails in these two harmless ways.
  if (op === "unsubscribe") return;
  if (success !== false || /already subscribed/i.test(String(said))) {
    // An instrument may never trade, so only the answer can confirm its trades.
    if (op === "subscribe" && mode === TRADES) context.confirmed(TRADES, key);
  } else if (key && /handler not found|invalid symbol/i.test(String(said))) context.refused(key, String(said));
  else context.malformed(`an error from Bybit: ${said}`);
}

function isSnapshot(type: unknown): boolean {
  if (type !== "snapshot" && type !== "delta") throw new Error("it is neither a snapshot nor a delta");
  return type === "snapshot";
}

/** Their type is always `snapshot`, yet they are new. */
function applyTrades({ data }: Message<PublicTrade[]>, feed: Feed, context: DecoderContext): void {
  // A block trade is agreed away from the book, at a price that would distort the candles.
  const read = (row: PublicTrade) =>
    objectOf(row).BT === true ? undefined : tradeOf(row.p, row.v, row.S, secondsOf(row.T), row.i);
  for (const trade of readTrades(listOf(data), read, feed.instrument.symbol, context)) feed.trade(trade);
}

/** Every message of level 1 is a snapshot. */
function applyTop(key: string, { b, a }: Book, feed: Feed, context: DecoderContext): void {
  const [bid, ask] = [b, a].map((rows) => listOf(listOf(rows)[0]).map(parseOptionalNumber));
  const quote = feed.updateQuote();
  [quote.bidPrice = null, quote.bidAmount = null] = bid;
  [quote.askPrice = null, quote.askAmount = null] = ask;
  context.confirmed(TOP, key);
}
