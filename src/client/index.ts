import { historyCalls } from "./history.js";
import { BOOK, CANDLES, QUOTE } from "./models.js";
import { Multiplexer } from "./multiplexer.js";
import type { Client, ClientOptions } from "./types.js";
import { plainly } from "./wire.js";

export type {
  BookOptions,
  BookState,
  Candle,
  CandleHistory,
  CandlesState,
  Client,
  ClientOptions,
  DepthHistory,
  DepthSample,
  Interval,
  Kept,
  Level,
  Moment,
  PastBook,
  Quote,
  QuoteOptions,
  QuoteState,
  Status,
  Stream,
  StreamError,
  Trade,
  TradePage,
} from "./types.js";

/** A client of the server at this address. It connects at its first subscription, so making one costs nothing. */
export function connect(url = "ws://127.0.0.1:3000/ws", options: ClientOptions = {}): Client {
  if (!/^wss?:\/\/./i.test(url)) throw new TypeError("The address must begin with ws:// or wss://.");
  const channels = new Multiplexer(url, options);
  return {
    book: (symbol, { grouping = "none", depth = 10, interval = "100ms" } = {}) =>
      channels.stream(`book.${symbol}.${plainly(grouping)}.${depth}.${interval}`, BOOK),
    quote: (symbol, { interval = "100ms" } = {}) => channels.stream(`quote.${symbol}.${interval}`, QUOTE),
    candles: (symbol, resolution = "1m") => channels.stream(`candles.${symbol}.${resolution}`, CANDLES),
    ...historyCalls(url, options),
    close: () => channels.close(),
  };
}
