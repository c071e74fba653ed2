import { isObject } from "../../../formats/json.js";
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
import { isStaleReason, type StaleReason } from "../../../market/book/sync-state.js";
import { WorkingBook } from "../../../market/book/working-book.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { type Instrument, kindNamed, symbolKey } from "../../../market/instruments/instrument.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";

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

export function readInstruments({ result, error }: Fields): Instrument[] | undefined {
  if (error) throw new Error(String(objectOf(error).message));
  if (!Array.isArray(result)) return undefined;
  return result.map(objectOf).map(readInstrument);
}

const textOf = (value: unknown): string | undefined => (typeof value === "string" && value ? value : undefined);

function readInstrument(terms: Fields): Instrument {
  const symbol = String(terms.instrument_name ?? "");
  // Another depthcast describes what it relays. An older one does not, but no name of Thalex's has a colon.
  const relayed = isObject(terms.depthcast) ? terms.depthcast : undefined;
  const isOwn = !relayed && !/^(?!THALEX:).*:/i.test(symbol);
  // Thalex counts amounts in the coin of the underlying, such as BTCUSD.
  const coin = /^(.+)USD$/.exec(textOf(terms.underlying) ?? "")?.[1];
  return {
    symbol,
    venue: isOwn ? "THALEX" : textOf(relayed?.venue),
    kind: kindNamed(relayed ? relayed.kind : terms.type),
    amountUnit: relayed ? textOf(relayed.amount_unit) : coin,
    contractSize: relayed ? parseOptionalNumber(relayed.contract_size) || undefined : coin ? 1 : undefined,
    contractUnit: relayed ? textOf(relayed.contract_unit) : coin,
    strike: parseOptionalNumber(terms.strike_price) ?? undefined,
    optionType: terms.option_type === "call" || terms.option_type === "put" ? terms.option_type : undefined,
    tickSize: parseOptionalNumber(terms.tick_size) || undefined,
    lotSize: parseOptionalNumber(terms.volume_tick_size) || undefined,
    expiresAt: secondsOf(terms.expiration_timestamp) ?? undefined,
    terms,
  };
}

/** Thalex's public feed, on one connection. Keys are names in upper case. */
export class ThalexDecoder {
  /** The books that have had their snapshot. */
  readonly books = new Map<string, WorkingBook>();
  /** The channels of each subscription that has not been answered, by its id. */
  readonly asked = new Map<unknown, string[]>();

  /** `listed` is given each list of instruments that arrives. */
  constructor(private readonly listed: (instruments: Instrument[]) => void = () => {}) {}

  decode(text: string, context: DecoderContext): void {
    const frame = parseFrame(text);
    const { channel_name: channel, notification, snapshot } = frame;
    if (channel === undefined) {
      this.answered(frame, context);
      return;
    }
    if (channel === "system" && objectOf(notification).event === "reconnect") {
      context.disconnected({ reason: "Thalex asked for a new connection" });
      return;
    }
    const [, book, ticker, trades] = CHANNEL_NAME.exec(String(channel)) ?? [];
    const key = symbolKey(book ?? ticker ?? trades ?? "");
    const feed = context.feeds.get(key);
    try {
      if (book) this.applyBook(key, objectOf(notification), frame, feed);
      else if (feed && ticker) applyTicker(objectOf(notification), staleReasonOf(frame), feed);
      else if (feed) applyTrades(listOf(notification), snapshot === true, feed, context);
      // Confirm even stale data: if the upstream is another depthcast, subscribing again would not make it live.
      if (book ? snapshot === true : ticker) context.confirmed(book ? "book" : "ticker", key);
    } catch (error) {
      context.malformed(`a message of ${channel}: ${messageOf(error)}`);
      if (!book) return;
      this.books.delete(key);
      context.resync("book", key);
    }
  }

  /** Handles the answer to a request. Thalex refuses a channel by leaving it out of the result. */
  private answered({ id, result, error, channel: ended }: Fields, context: DecoderContext): void {
    // Another depthcast names a channel that it has had to end.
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
    const instruments = id === LIST_ID ? readInstruments({ result }) : undefined;
    if (instruments) this.listed(instruments);
    for (const channel of channels) {
      const [, book, ticker, trades] = CHANNEL_NAME.exec(channel) ?? [];
      // An instrument may never trade, so the answer is all the proof there is.
      if (trades && listOf(result).includes(channel)) context.confirmed("trades", symbolKey(trades));
      else if ((book ?? ticker) && !listOf(result).includes(channel))
        context.refused(symbolKey(book ?? ticker), `Thalex did not accept ${channel}`);
    }
  }

  private applyBook(key: string, changes: Fields, frame: Fields, feed: Feed | undefined): void {
    const book = frame.snapshot === true ? new WorkingBook() : this.books.get(key);
    if (!book) return;
    for (const [side, rows] of [
      [BID, changes.bid_changes],
      [ASK, changes.ask_changes],
    ] as const) {
      for (const [price, amount] of listOf(rows).map(listOf)) book.set(side, decimalOf(price), amountOf(amount));
    }
    this.books.set(key, book);
    const shown = feed?.book();
    if (!shown) return;
    shown.adopt(book);
    shown.sourceTime = timeOf(frame.source_time) ?? timeOf(changes.time) ?? Number.NaN;
    const stale = staleReasonOf(frame);
    if (stale) shown.interrupt(stale);
  }
}

/** Reads `stale` and `stale_reason`, which only another depthcast sends. */
function staleReasonOf({ stale, stale_reason: reason }: Fields): StaleReason | undefined {
  if (stale !== true) return undefined;
  return isStaleReason(reason) ? reason : "upstream_stale";
}

function applyTicker(ticker: Fields, stale: StaleReason | undefined, feed: Feed): void {
  const quote = feed.updateQuote();
  const [last, change] = [parseOptionalNumber(ticker.last_price), parseOptionalNumber(ticker.change_24h)];
  feed.tickerPrice(last, timeOf(ticker.mark_timestamp) ?? null);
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

/** Thalex's Unix seconds, to the microsecond. Undefined if it is no time. */
function timeOf(value: unknown): number | undefined {
  const seconds = Number(Number(value).toFixed(6));
  return seconds > 0 && seconds < 1e11 ? seconds : undefined;
}

function readTrade(row: unknown): Trade {
  const [price, size, side, at] = listOf(row);
  const [time, amount] = [timeOf(at), amountOf(size)];
  if (time === undefined || Number(amount) <= 0) throw new Error("it lacks its time or amount");
  return { price: decimalOf(price), amount, side: side === "buy" || side === "sell" ? side : null, time };
}

function applyTrades(rows: unknown[], isHistory: boolean, feed: Feed, context: DecoderContext): void {
  const trades: Trade[] = [];
  for (const row of rows) {
    try {
      trades.push(readTrade(row));
    } catch (error) {
      context.malformed(`a trade of ${feed.instrument.symbol}: ${messageOf(error)}`);
    }
  }
  if (isHistory) feed.pastTrades(trades);
  else for (const trade of trades.sort((a, b) => a.time - b.time)) feed.trade(trade);
}
