import type { Feed } from "../../market/feed.js";
import { type Instrument, symbolKey } from "../../market/instrument.js";
import { ASK, BID } from "../../market/levels.js";
import { messageOf } from "../../market/refusal.js";
import { WorkingBook } from "../../market/working-book.js";
import type { Dialogue } from "../upstream/lane.js";
import {
  amountOf,
  decimalOf,
  type Fields,
  figureOf,
  listOf,
  objectOf,
  parseFrame,
  secondsOf,
} from "../upstream/values.js";

export const CHANNELS: Record<string, (name: string) => string> = {
  book: (name) => `book.${name}.none.all.raw`,
  ticker: (name) => `ticker.${name}.100ms`,
  trades: (name) => `recent_trades.${name}.single`,
};
const CHANNEL_NAME = /^(?:book\.(.+)\.none\.all\.raw|ticker\.(.+)\.100ms|recent_trades\.(.+)\.single)$/s;

const REFUSALS: Record<number, "login" | "load" | undefined> = {
  3: "load",
  4: "load",
  53: "load",
  7: "login",
  19: "login",
  28: "login",
};

export function readInstruments({ result, error }: Fields): Instrument[] | undefined {
  if (error) throw new Error(String(objectOf(error).message));
  if (!Array.isArray(result)) return undefined;
  return result.map(objectOf).map((terms) => ({
    symbol: String(terms.instrument_name ?? ""),
    tickSize: figureOf(terms.tick_size) || undefined,
    lotSize: figureOf(terms.volume_tick_size) || undefined,
    terms,
  }));
}

/** Thalex's public feed, on one connection. Keys are names in upper case. */
export class ThalexDecoder {
  /** Those that have had their snapshot. */
  readonly books = new Map<string, WorkingBook>();
  /** The channels of each subscription that has not been answered, by its id. */
  readonly asked = new Map<unknown, string[]>();

  decode(text: string, wire: Dialogue): void {
    const frame = parseFrame(text);
    const { channel_name: channel, notification, snapshot, stale } = frame;
    if (channel === undefined) {
      this.answered(frame, wire);
      return;
    }
    if (channel === "system" && objectOf(notification).event === "reconnect") {
      wire.disconnected({ reason: "Thalex asked for a new connection" });
      return;
    }
    const [, book, ticker, trades] = CHANNEL_NAME.exec(String(channel)) ?? [];
    const key = symbolKey(book ?? ticker ?? trades ?? "");
    const feed = wire.feeds.get(key);
    try {
      // `stale` comes only from another depthcast.
      if (book) this.applyBook(key, objectOf(notification), snapshot === true, stale === true, feed);
      else if (feed && ticker) applyTicker(objectOf(notification), stale === true, feed);
      else if (feed) applyTrades(listOf(notification), snapshot === true, feed);
    } catch (error) {
      wire.malformed(`a message of ${channel}: ${messageOf(error)}`);
      if (!book) return;
      this.books.delete(key);
      wire.resync("book", key);
    }
  }

  /** A channel that is refused is just left out of the result. */
  private answered({ id, result, error, channel: ended }: Fields, wire: Dialogue): void {
    // Another depthcast names a channel that it has had to end.
    const channels = typeof ended === "string" ? [ended] : (this.asked.get(id) ?? []);
    this.asked.delete(id);
    if (error && id !== 0 && !ended) {
      const { code, message } = objectOf(error);
      wire.disconnected({ reason: `Thalex answered error ${code}: ${message}`, refused: REFUSALS[Number(code)] });
      return;
    }
    for (const channel of channels.filter((name) => !listOf(result).includes(name))) {
      const [, book, ticker] = CHANNEL_NAME.exec(channel) ?? [];
      if (book ?? ticker) wire.refused(symbolKey(book ?? ticker), `Thalex did not accept ${channel}`);
    }
  }

  private applyBook(key: string, changes: Fields, isSnapshot: boolean, isStale: boolean, feed: Feed | undefined): void {
    const book = isSnapshot ? new WorkingBook() : this.books.get(key);
    if (!book) return;
    for (const [side, rows] of [
      [BID, changes.bid_changes],
      [ASK, changes.ask_changes],
    ] as const) {
      for (const [price, amount] of listOf(rows).map(listOf)) book.set(side, decimalOf(price), amountOf(amount));
    }
    this.books.set(key, book);
    feed?.book().adopt(book);
    if (isStale) feed?.book().interrupt("upstream_stale");
  }
}

function applyTicker(ticker: Fields, isStale: boolean, feed: Feed): void {
  const quote = feed.updateQuote();
  // Trades tell the last price with its amount and time, so the ticker's serves only until the first.
  if (quote.lastTime === null) quote.lastPrice = figureOf(ticker.last_price);
  const [last, change] = [figureOf(ticker.last_price), figureOf(ticker.change_24h)];
  quote.previousClose = last === null || change === null ? null : figureOf((last - change).toFixed(8));
  quote.markPrice = figureOf(ticker.mark_price);
  quote.indexPrice = figureOf(ticker.index);
  quote.delta = figureOf(ticker.delta);
  quote.bidPrice = figureOf(ticker.best_bid_price);
  quote.bidAmount = figureOf(ticker.best_bid_amount);
  quote.askPrice = figureOf(ticker.best_ask_price);
  quote.askAmount = figureOf(ticker.best_ask_amount);
  quote.volume = figureOf(ticker.volume_24h);
  quote.low = figureOf(ticker.low_price_24h);
  quote.high = figureOf(ticker.high_price_24h);
  quote.openInterest = figureOf(ticker.open_interest);
  quote.lowerBand = figureOf(ticker.collar_low);
  quote.upperBand = figureOf(ticker.collar_high);
  if (isStale) feed.interruptQuote("upstream_stale");
}

function applyTrades(rows: unknown[], isHistory: boolean, feed: Feed): void {
  for (const [price, amount, side, at] of rows.map(listOf)) {
    const time = secondsOf(Number(Number(at).toFixed(6)));
    const trade = {
      price: decimalOf(price),
      amount: decimalOf(amount),
      side: side === "buy" || side === "sell" ? side : null,
    } as const;
    if (time === null || trade.amount <= 0) throw new Error("a trade lacks its time or amount");
    if (isHistory) feed.pastTrade({ ...trade, time });
    else feed.trade({ ...trade, time });
  }
}
