import { BOOK, CANDLES, QUOTE } from "./models.js";
import { Multiplexer } from "./multiplexer.js";
import type { Client, ClientOptions } from "./types.js";

export type {
  BookOptions,
  BookState,
  Candle,
  CandlesState,
  Client,
  ClientOptions,
  Interval,
  Level,
  Quote,
  QuoteOptions,
  QuoteState,
  Status,
  Stream,
  StreamError,
  Trade,
} from "./types.js";

/** Writes a bucket width without an exponent, which a channel's name may not contain. */
const plainly = (width: number | "none"): string =>
  width.toLocaleString("en", { useGrouping: false, maximumSignificantDigits: 15 });

/** A client of the server at this address. It connects at its first subscription, so making one costs nothing. */
export function connect(url = "ws://127.0.0.1:3000/ws", options: ClientOptions = {}): Client {
  if (!/^wss?:\/\/./i.test(url)) throw new TypeError("The address must begin with ws:// or wss://.");
  const channels = new Multiplexer(url, options);
  return {
    book: (symbol, { grouping = "none", depth = 10, interval = "100ms" } = {}) =>
      channels.stream(`book.${symbol}.${plainly(grouping)}.${depth}.${interval}`, BOOK),
    quote: (symbol, { interval = "100ms" } = {}) => channels.stream(`quote.${symbol}.${interval}`, QUOTE),
    candles: (symbol, resolution = "1m") => channels.stream(`candles.${symbol}.${resolution}`, CANDLES),
    close: () => channels.close(),
  };
}
