// https://thalex.com/docs/

import { listOf, objectOf, parseOptionalNumber } from "../../../formats/values.js";
import { relayedReason, type StaleReason } from "../../../market/book/sync-state.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import type { Work } from "../../../runtime/work.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder, readTrades } from "../delta-decoder.js";
import { type LevelRow, setLevels, tradeOf } from "../fields.js";
import type { Answer } from "../json-rpc.js";
import { readInstruments } from "./instruments.js";

/** Only another depthcast sends these. `channel` names a subscription that it has had to end. */
type Relayed = { stale?: boolean; stale_reason?: string; source_time?: number; channel?: string };
type Message = Answer & Relayed & { channel_name?: string; notification?: unknown; snapshot?: boolean };
type Book = { bid_changes?: LevelRow[]; ask_changes?: LevelRow[]; time?: number };
type TradeRow = [price: number, amount: number, side: string, time: number];
type DayField = "last_price" | `${"change" | "volume" | "low_price" | "high_price"}_24h`;
type ContractField = "mark_price" | "mark_timestamp" | "index" | "funding_rate" | "delta" | "open_interest";
type LimitField = `best_${"bid" | "ask"}_${"price" | "amount"}` | `collar_${"low" | "high"}`;
type Ticker = Partial<Record<DayField | ContractField | LimitField, number>>;

export const CHANNELS: Record<string, (name: string) => string> = {
  book: (name) => `book.${name}.none.all.raw`,
  ticker: (name) => `ticker.${name}.100ms`,
  trades: (name) => `recent_trades.${name}.single`,
};
const CHANNEL_NAME = /^(?:book\.(.+)\.none\.all\.raw|ticker\.(.+)\.100ms|recent_trades\.(.+)\.single)$/s;

/** The id of every request for the list of instruments. */
export const LIST_ID = 1;

/** Error codes after which a request is repeated: too many pending, the rate limit, and a temporary failure. */
const ASK_AGAIN = [3, 4, 20];
const REFUSALS: Record<number, "login" | "load" | undefined> = {
  53: "load",
  7: "login",
  19: "login",
  28: "login",
};

/** Thalex's public feed, on one connection. Keys are names in upper case. */
export class ThalexDecoder extends DeltaDecoder<Message> {
  protected readonly numbers = "exact";
  /** The channels of each subscription that has not been answered, by its id. */
  readonly asked = new Map<unknown, string[]>();

  /** `listed` is given each list of instruments that arrives. */
  constructor(private readonly listed?: (instruments: Iterable<Instrument>) => Work) {
    super("book");
  }

  protected apply(frame: Message, context: DecoderContext): Work | undefined {
    if (frame.channel_name === undefined) {
      const instruments = frame.id === LIST_ID && !frame.error ? readInstruments(frame) : undefined;
      if (instruments) return this.listed?.(instruments);
      this.answered(frame, context);
    } else this.notified(frame, context);
    return undefined;
  }

  private notified(frame: Message, context: DecoderContext): void {
    const { channel_name: channel, notification, snapshot } = frame;
    if (channel === "system" && objectOf(notification).event === "reconnect") {
      context.disconnected({ reason: "Thalex asked for a new connection" });
      return;
    }
    const [, book, ticker, trades] = CHANNEL_NAME.exec(String(channel)) ?? [];
    const key = symbolKey(book ?? ticker ?? trades ?? "");
    const feed = context.feeds.get(key);
    try {
      if (book) this.applyBook(key, objectOf(notification as Book), frame, context);
      else if (feed && ticker) applyTicker(objectOf(notification as Ticker), staleReasonOf(frame), feed);
      else if (feed) applyTrades(listOf(notification as TradeRow[]), snapshot === true, feed, context);
      // Confirm even stale data: if the upstream is another depthcast, subscribing again would not make it live.
      if (book ? snapshot === true : ticker) context.confirmed(book ? "book" : "ticker", key);
    } catch (error) {
      context.malformed(`a message of ${channel}: ${messageOf(error)}`);
      if (book) this.dropBook(key, context);
    }
  }

  /** Handles the answer to a request. Thalex refuses a channel by leaving it out of the result. */
  private answered({ id, result, error, channel: ended }: Message, context: DecoderContext): void {
    const channels = typeof ended === "string" ? [ended] : (this.asked.get(id) ?? []);
    this.asked.delete(id);
    if (error && id !== 0 && !ended) {
      const { code, message } = objectOf(error);
      const cause = `error ${code}: ${message}`;
      if (ASK_AGAIN.includes(Number(code))) context.throttled(`Thalex's ${cause}`);
      else if (id === LIST_ID) context.malformed(`Thalex's ${cause}`);
      else context.disconnected({ reason: `Thalex answered ${cause}`, refused: REFUSALS[Number(code)] });
      return;
    }
    for (const channel of channels) {
      const [, book, ticker, trades] = CHANNEL_NAME.exec(channel) ?? [];
      // An instrument may never trade, so only the answer can confirm its trades.
      if (trades && listOf(result).includes(channel)) context.confirmed("trades", symbolKey(trades));
      else if ((book ?? ticker) && !listOf(result).includes(channel))
        context.refused(symbolKey(book ?? ticker), `Thalex did not accept ${channel}`);
    }
  }

  private applyBook(key: string, changes: Book, frame: Message, context: DecoderContext): void {
    const book = this.bookFor(key, frame.snapshot === true);
    if (!book) return;
    setLevels(book, listOf(changes.bid_changes), listOf(changes.ask_changes));
    this.show(key, book, timeOf(frame.source_time) ?? timeOf(changes.time), context);
    const stale = staleReasonOf(frame);
    if (stale) context.feeds.get(key)?.book().interrupt(stale);
  }
}

const staleReasonOf = ({ stale, stale_reason: reason }: Relayed): StaleReason | undefined =>
  stale === true ? relayedReason(reason) : undefined;

function applyTicker(ticker: Ticker, stale: StaleReason | undefined, feed: Feed): void {
  const quote = feed.updateQuote();
  const [last, change] = [parseOptionalNumber(ticker.last_price), parseOptionalNumber(ticker.change_24h)];
  feed.tickerPrice(last, timeOf(ticker.mark_timestamp));
  quote.previousClose = last === null || change === null ? null : parseOptionalNumber((last - change).toFixed(8));
  // Another depthcast must send a mark and an index for everything, so it makes them up for all but venues' derivatives.
  const { venue, kind, terms } = feed.instrument;
  const isMarked = !terms || (venue !== undefined && kind !== "spot");
  quote.markPrice = isMarked ? parseOptionalNumber(ticker.mark_price) : null;
  quote.indexPrice = isMarked ? parseOptionalNumber(ticker.index) : null;
  quote.fundingRate = parseOptionalNumber(ticker.funding_rate);
  quote.delta = parseOptionalNumber(ticker.delta);
  quote.bidPrice = parseOptionalNumber(ticker.best_bid_price);
  quote.bidAmount = parseOptionalNumber(ticker.best_bid_amount);
  quote.askPrice = parseOptionalNumber(ticker.best_ask_price);
  quote.askAmount = parseOptionalNumber(ticker.best_ask_amount);
  quote.volume = parseOptionalNumber(ticker.volume_24h);
  quote.low = parseOptionalNumber(ticker.low_price_24h);
  quote.high = parseOptionalNumber(ticker.high_price_24h);
  quote.openInterest = parseOptionalNumber(ticker.open_interest);
  quote.lowerBand = parseOptionalNumber(ticker.collar_low);
  quote.upperBand = parseOptionalNumber(ticker.collar_high);
  if (stale) feed.interruptQuote(stale);
}

/** Thalex's Unix seconds, to the microsecond. Null if it is no time. */
function timeOf(value: unknown): number | null {
  const seconds = Number(Number(value).toFixed(6));
  return seconds > 0 && seconds < 1e11 ? seconds : null;
}

/** Thalex's trades have no ids. */
function applyTrades(rows: TradeRow[], isHistory: boolean, feed: Feed, context: DecoderContext): void {
  const read = (row: TradeRow) => tradeOf(listOf(row)[0], row[1], row[2], timeOf(row[3]));
  const trades = readTrades(rows, read, feed.instrument.symbol, context);
  if (isHistory) feed.pastTrades(trades);
  else for (const trade of trades.sort((a, b) => a.time - b.time)) feed.trade(trade);
}
