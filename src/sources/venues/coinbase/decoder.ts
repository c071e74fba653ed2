// https://docs.cdp.coinbase.com/coinbase-app/advanced-trade-apis/websocket/websocket-channels

import { amountOf, decimalOf, isoSecondsOf, listOf, objectOf, parseOptionalNumber } from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { messageOf } from "../../../market/errors.js";
import { byTimeAndId } from "../../../market/tape/trade.js";
import type { Work } from "../../../runtime/work.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder, groupBy, readTrades } from "../delta-decoder.js";
import { nonZero, priceBefore, tradeOf } from "../fields.js";

const LEVELS_PER_STEP = 500;

type Message = Partial<Record<"type" | "message" | "channel" | "timestamp", string>> & {
  sequence_num?: number;
  events?: Event[];
};
type Level = { side: "bid" | "offer"; event_time: string; price_level: string; new_quantity: string };
/** `side` is the maker's. */
type MarketTrade = Record<"trade_id" | "product_id" | "price" | "size" | "side" | "time", string>;
type DayField = `${"volume" | "low" | "high" | "price_percent_chg"}_24_h`;
type Ticker = Record<"product_id" | "price" | DayField | "low_52_w" | "high_52_w", string>;

/** Each channel's events have only some of these fields. */
interface Event {
  type: "snapshot" | "update";
  product_id?: string;
  updates?: Level[];
  trades?: MarketTrade[];
  tickers?: Ticker[];
  /** The products that are subscribed, by channel. */
  subscriptions?: Record<string, string[]>;
}

/**
 * Checks a message's `sequence_num` against the last one, which is undefined on a new connection. Coinbase counts every
 * message of a connection, of whatever channel and product, so a gap spoils all that the connection carries.
 */
export function checkSequence(last: number | undefined, number: number): "apply" | "repeat" | "gap" {
  if (last === undefined || number === last + 1) return "apply";
  // A number further back may be a count that has started again, so it is not passed over as a repeat.
  return number === last ? "repeat" : "gap";
}

/** Coinbase's Advanced Trade feed, on one connection. Keys are product ids, and modes are its channels. */
export class CoinbaseDecoder extends DeltaDecoder<Message> {
  protected readonly numbers = "plain";
  private lastNumber: number | undefined;
  private lastHeartbeatAt: number | null = null;

  constructor() {
    super("level2");
  }

  protected *apply(frame: Message, context: DecoderContext): Work {
    const { type, message, channel, timestamp, sequence_num: number, events } = frame;
    if (type === "error") {
      applyError(String(message), context);
      return;
    }
    // Coinbase may add kinds of message at any time, and asks clients to pass over them.
    if (number === undefined && channel === undefined && type !== undefined) return;
    if (typeof number !== "number" || !Array.isArray(events)) throw new Error("it lacks its number or its events");
    const verdict = checkSequence(this.lastNumber, number);
    if (verdict === "gap") {
      // A new connection renews books, quotes and trades alike, in fewer messages than subscribing again takes.
      const reason = `Coinbase's message ${number} came after ${this.lastNumber}`;
      context.disconnected({ reason, staleReason: "sequence_gap" });
    }
    if (verdict !== "apply") return;
    this.lastNumber = number;
    if (channel === "heartbeats") this.applyHeartbeat(isoSecondsOf(timestamp), context);
    for (const event of events.map(objectOf)) {
      if (channel === "l2_data") yield* this.applyBook(event, context);
      else if (channel === "market_trades") applyTrades(event, context);
      else if (channel === "ticker") for (const ticker of listOf(event.tickers)) applyTicker(objectOf(ticker), context);
      else if (channel === "subscriptions") confirm(objectOf(event.subscriptions), context);
    }
  }

  override lost(context: DecoderContext): void {
    context.disconnected({ reason: "a message could not be read", staleReason: "bad_message" });
  }

  /** A heartbeat has its place in the count, so it proves that no message before it is missing. */
  private applyHeartbeat(time: number | null, context: DecoderContext): void {
    const [anyFeed] = context.feeds.values();
    context.verified();
    if (time && time !== this.lastHeartbeatAt) anyFeed?.noteTime(time);
    this.lastHeartbeatAt = time;
  }

  /** A snapshot may have tens of thousands of levels. Nobody sees the book until it has them all. */
  private *applyBook({ type, product_id: key, updates }: Event, context: DecoderContext): Work {
    if (typeof key !== "string") throw new Error("a book names no product");
    if (!context.feeds.has(key)) this.books.delete(key);
    const book = context.feeds.has(key) && this.bookFor(key, type === "snapshot");
    if (!book) return;
    try {
      if (!Array.isArray(updates)) throw new Error("it lacks its levels");
      for (let index = 0; index < updates.length; index++) {
        if (index % LEVELS_PER_STEP === LEVELS_PER_STEP - 1) yield;
        const { side, price_level: price, new_quantity: amount } = objectOf(updates[index]);
        if (side !== "bid" && side !== "offer") throw new Error("a level is neither bid nor offer");
        book.set(side === "bid" ? BID : ASK, decimalOf(price), amountOf(amount));
      }
      // It may have been unsubscribed during a pause.
      if (this.books.get(key) !== book) return;
      // Updates with no levels are common.
      if (updates.length > 0 || type === "snapshot")
        this.show(key, book, isoSecondsOf(updates.at(-1)?.event_time), context);
    } catch (error) {
      context.malformed(`a book of ${key}: ${messageOf(error)}`);
      this.dropBook(key, context);
    }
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

/** A product may not trade for hours, so only this list can confirm these channels. */
function confirm(held: Record<string, string[]>, context: DecoderContext): void {
  for (const channel of ["ticker", "market_trades"])
    for (const key of listOf(held[channel])) context.confirmed(channel, String(key));
}

const readTrade = ({ trade_id: id, price, size, side, time }: MarketTrade) =>
  tradeOf(price, size, side === "SELL" ? "buy" : side === "BUY" ? "sell" : null, isoSecondsOf(time), id);

function applyTrades({ type, trades: all }: Event, context: DecoderContext): void {
  for (const [key, rows] of groupBy(listOf(all).map(objectOf), (row) => String(row.product_id))) {
    const feed = context.feeds.get(key);
    if (!feed) continue;
    // They come newest first, and the fills of one order share their time.
    const trades = readTrades(rows, readTrade, key, context).sort(byTimeAndId);
    if (type === "snapshot") feed.pastTrades(trades);
    else for (const trade of trades) feed.trade(trade);
  }
}

/** The ticker's best bid and ask are not used: it comes only with a trade, so they may be hours old. */
function applyTicker(ticker: Ticker, context: DecoderContext): void {
  const feed = context.feeds.get(String(ticker.product_id));
  if (!feed) return;
  const last = nonZero(ticker.price);
  // A ticker has no time of its own, and its frame may be sent after a later trade's.
  feed.tickerPrice(last, null);
  const quote = feed.updateQuote();
  quote.previousClose = priceBefore(last, parseOptionalNumber(ticker.price_percent_chg_24_h), feed.instrument.tickSize);
  quote.volume = parseOptionalNumber(ticker.volume_24_h);
  quote.low = nonZero(ticker.low_24_h);
  quote.high = nonZero(ticker.high_24_h);
  quote.yearLow = nonZero(ticker.low_52_w);
  quote.yearHigh = nonZero(ticker.high_52_w);
}
