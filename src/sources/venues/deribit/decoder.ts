// https://docs.deribit.com/#book-instrument_name-interval

import { listOf, objectOf, parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import type { Work } from "../../../runtime/work.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder, readTrades } from "../delta-decoder.js";
import { type LevelRow, priceBefore, setLevels, tradeOf } from "../fields.js";
import type { Answer } from "../json-rpc.js";
import { readInstruments } from "./instruments.js";

type Message = Answer & { method?: string; params?: Notification };
type Notification = { type?: string; channel?: string; data?: unknown };
type Change = [action: "new" | "change" | "delete", price: number, amount: number];
type Book = {
  type: string;
  timestamp: number;
  change_id: number;
  prev_change_id?: number;
  bids: Change[];
  asks: Change[];
};
type BlockIds = { block_trade_id?: string; block_rfq_id?: number };
type PublicTrade = BlockIds & { trade_id: string; price: number; amount: number; direction: string; timestamp: number };
type Figure = `${"last" | "min" | "max" | "mark" | "index"}_price` | `best_${"bid" | "ask"}_${"price" | "amount"}`;

interface Ticker extends Partial<Record<Figure | "timestamp" | "open_interest" | "current_funding", number>> {
  state?: string;
  stats?: Partial<Record<"price_change" | "volume" | "volume_usd" | "low" | "high", number>>;
  greeks?: { delta?: number };
}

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
export class DeribitDecoder extends DeltaDecoder<Message> {
  protected readonly numbers = "exact";
  /** `listed` is given each list of instruments that arrives. */
  constructor(private readonly listed?: (instruments: Iterable<Instrument>) => Work) {
    super("book");
  }

  protected apply(frame: Message, context: DecoderContext): Work | undefined {
    if (frame.method === "subscription") this.notified(objectOf(frame.params), context);
    else if (frame.method !== "heartbeat") return this.answered(frame, context);
    // Deribit closes the socket if this goes unanswered.
    else if (objectOf(frame.params).type === "test_request") context.send(call("test"));
    return undefined;
  }

  private answered({ id, result, error }: Answer, context: DecoderContext): Work | undefined {
    if (error) {
      const { code, message } = objectOf(error);
      const cause = `Deribit's error ${code}: ${message}`;
      if (code === TOO_MANY_REQUESTS) context.disconnected({ reason: cause, refused: "load" });
      else context.malformed(cause);
    } else if (id === IDS.get_instruments) {
      const instruments = readInstruments({ result });
      if (instruments) return this.listed?.(instruments);
    } else if (id === IDS.subscribe) {
      // An instrument may never trade, so only the answer can confirm its trades.
      for (const [mode, key] of listOf(result).map(readChannel)) if (mode === "trades") context.confirmed(mode, key);
    }
    return undefined;
  }

  private notified({ channel, data }: Notification, context: DecoderContext): void {
    const [mode, key] = readChannel(channel);
    const feed = context.feeds.get(key);
    if (!feed) {
      this.books.delete(key);
      return;
    }
    try {
      if (mode === "book") this.applyBook(key, objectOf(data as Book), context);
      else if (mode === "ticker") applyTicker(key, objectOf(data as Ticker), feed, context);
      else if (mode === "trades") applyTrades(listOf(data as PublicTrade[]), feed, context);
    } catch (error) {
      context.malformed(`a message of ${channel}: ${messageOf(error)}`);
      if (mode === "book") this.dropBook(key, context);
    }
  }

  private applyBook(key: string, data: Book, context: DecoderContext): void {
    const book = this.chainedBook(key, data.type === "snapshot", [data.change_id, data.prev_change_id], context);
    if (!book) return;
    setLevels(book, data.bids?.map(rowOf), data.asks?.map(rowOf));
    this.show(key, book, secondsOf(data.timestamp), context);
  }
}

const rowOf = ([action, price, amount]: Change): LevelRow => [price, action === "delete" ? 0 : amount];

function applyTrades(rows: PublicTrade[], feed: Feed, context: DecoderContext): void {
  // Block trades are agreed away from the book, at prices that it may never have shown, and may be published late.
  const onBook = rows.map(objectOf).filter((row) => !row.block_trade_id && !row.block_rfq_id);
  const read = (row: PublicTrade) =>
    tradeOf(row.price, row.amount, row.direction, secondsOf(row.timestamp), row.trade_id);
  for (const trade of readTrades(onBook, read, feed.instrument.symbol, context)) feed.trade(trade);
}

/** An empty side comes as null or as zeros. Only the amount can tell, as a combination may be priced at 0. */
const bestOf = (price: unknown, amount: unknown) =>
  parseOptionalNumber(amount) ? [parseOptionalNumber(price), parseOptionalNumber(amount)] : [null, null];

function applyTicker(key: string, ticker: Ticker, feed: Feed, context: DecoderContext): void {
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
