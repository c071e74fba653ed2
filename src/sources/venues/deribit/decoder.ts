import {
  amountOf,
  decimalOf,
  type Fields,
  listOf,
  objectOf,
  parseFrame,
  parseOptionalNumber,
  secondsOf,
} from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";
import { ChainedBooks, updateIdOf } from "../chained-books.js";
import { priceBefore } from "../price-before.js";
import { readInstruments } from "./list.js";

/** Each method has a fixed id, so that an answer says what it answers. */
const IDS = { subscribe: 1, unsubscribe: 2, get_instruments: 3, set_heartbeat: 4, test: 5 };

export const call = (method: keyof typeof IDS, params: object = {}): string =>
  JSON.stringify({ jsonrpc: "2.0", id: IDS[method], method: `public/${method}`, params });

const TOO_MANY_REQUESTS = 10028;
/** States in which the book is kept and published. `locked` and `settlement` only turn new orders away. */
const PUBLISHED_STATES: unknown[] = ["open", "locked", "settlement"];

/** Splits a name such as `book.BTC-PERPETUAL.100ms`. */
function readChannel(channel: unknown): [mode: string, key: string] {
  const [mode, name = ""] = String(channel).split(".");
  return [mode, symbolKey(name)];
}

/** Deribit's public feed, on one connection. Keys are its own names, in upper case. */
export class DeribitDecoder {
  readonly books = new ChainedBooks();

  /** `listed` is given each list of instruments that arrives. */
  constructor(private readonly listed: (instruments: Instrument[]) => void = () => {}) {}

  decode(text: string, context: DecoderContext): void {
    const frame = parseFrame(text);
    if (frame.method === "subscription") this.notified(objectOf(frame.params), context);
    else if (frame.method !== "heartbeat") this.answered(frame, context);
    // Deribit closes the socket if this goes unanswered.
    else if (objectOf(frame.params).type === "test_request") context.send(call("test"));
  }

  private answered({ id, result, error }: Fields, context: DecoderContext): void {
    if (error) {
      const { code, message } = objectOf(error);
      const cause = `Deribit's error ${code}: ${message}`;
      if (code === TOO_MANY_REQUESTS) context.disconnected({ reason: cause, refused: "load" });
      else context.malformed(cause);
    } else if (id === IDS.get_instruments) {
      const instruments = readInstruments({ result });
      if (instruments) this.listed(instruments);
    } else if (id === IDS.subscribe) {
      // An instrument may never trade, so the answer is all the proof there is.
      for (const [mode, key] of listOf(result).map(readChannel)) if (mode === "trades") context.confirmed(mode, key);
    }
  }

  private notified({ channel, data }: Fields, context: DecoderContext): void {
    const [mode, key] = readChannel(channel);
    const feed = context.feeds.get(key);
    if (!feed) {
      this.books.delete(key);
      return;
    }
    try {
      if (mode === "book") this.applyBook(key, objectOf(data), feed, context);
      else if (mode === "ticker") applyTicker(key, objectOf(data), feed, context);
      else if (mode === "trades") applyTrades(listOf(data), feed, context);
    } catch (error) {
      context.malformed(`a message of ${channel}: ${messageOf(error)}`);
      if (mode !== "book") return;
      this.books.delete(key);
      context.resync("book", key);
    }
  }

  private applyBook(key: string, data: Fields, feed: Feed, context: DecoderContext): void {
    const id = updateIdOf(data.change_id);
    const book =
      data.type === "snapshot"
        ? this.books.start(key, id)
        : this.books.follow(key, updateIdOf(data.prev_change_id), id);
    if (book === "gap") context.resync("book", key, "sequence_gap");
    if (book === "gap" || !book) return;
    for (const [side, rows] of [
      [BID, data.bids],
      [ASK, data.asks],
    ] as const) {
      // An empty side, as options often have, still comes as an array.
      if (!Array.isArray(rows)) throw new Error("a side of the book is missing");
      for (const [action, price, amount] of rows.map(listOf))
        book.set(side, decimalOf(price), action === "delete" ? 0 : amountOf(amount));
    }
    const shown = feed.book();
    shown.adopt(book);
    shown.sourceTime = secondsOf(data.timestamp) ?? Number.NaN;
  }
}

function readTrade({ trade_id: id, price, amount: size, direction, timestamp }: Fields): Trade {
  const [time, amount] = [secondsOf(timestamp), amountOf(size)];
  if (time === null || Number(amount) <= 0) throw new Error("it lacks its time or amount");
  const side = direction === "buy" || direction === "sell" ? direction : null;
  return { price: decimalOf(price), amount, side, time, id: typeof id === "string" ? id : undefined };
}

function applyTrades(rows: unknown[], feed: Feed, context: DecoderContext): void {
  for (const row of rows.map(objectOf)) {
    // Block trades are agreed away from the book, at prices that it may never have shown, and may be published late.
    if (row.block_trade_id || row.block_rfq_id) continue;
    try {
      feed.trade(readTrade(row));
    } catch (error) {
      context.malformed(`a trade of ${feed.instrument.symbol}: ${messageOf(error)}`);
    }
  }
}

/** An empty side comes as null or as zeros. Only the amount can tell, as a combination may be priced at 0. */
const bestOf = (price: unknown, amount: unknown) =>
  parseOptionalNumber(amount) ? [parseOptionalNumber(price), parseOptionalNumber(amount)] : [null, null];

function applyTicker(key: string, ticker: Fields, feed: Feed, context: DecoderContext): void {
  const [stats, greeks] = [objectOf(ticker.stats ?? {}), objectOf(ticker.greeks ?? {})];
  const { amountUnit, tickSize } = feed.instrument;
  const quote = feed.updateQuote();
  const last = parseOptionalNumber(ticker.last_price);
  feed.tickerPrice(last, secondsOf(ticker.timestamp));
  quote.previousClose = priceBefore(last, parseOptionalNumber(stats.price_change), tickSize);
  [quote.bidPrice, quote.bidAmount] = bestOf(ticker.best_bid_price, ticker.best_bid_amount);
  [quote.askPrice, quote.askAmount] = bestOf(ticker.best_ask_price, ticker.best_ask_amount);
  // `volume` counts the coin even where amounts count USD. Without the list, the unit is not known.
  quote.volume = amountUnit ? parseOptionalNumber(amountUnit === "USD" ? stats.volume_usd : stats.volume) : null;
  quote.low = parseOptionalNumber(stats.low);
  quote.high = parseOptionalNumber(stats.high);
  quote.openInterest = parseOptionalNumber(ticker.open_interest);
  quote.lowerBand = parseOptionalNumber(ticker.min_price);
  quote.upperBand = parseOptionalNumber(ticker.max_price);
  quote.markPrice = parseOptionalNumber(ticker.mark_price);
  quote.indexPrice = parseOptionalNumber(ticker.index_price);
  quote.fundingRate = parseOptionalNumber(ticker.current_funding);
  quote.delta = parseOptionalNumber(greeks.delta);
  context.confirmed("ticker", key);
  if (PUBLISHED_STATES.includes(ticker.state ?? "open")) context.resumed(key);
  else context.halted(`${key} is ${ticker.state}`, key);
}
