import { ApiKey } from "./api-key.js";
import { symbolAndGrouping } from "./channel-names.js";
import { historyCalls } from "./history.js";
import { BOOK, CANDLES, QUOTE } from "./models.js";
import { Multiplexer } from "./multiplexer.js";
import type { ClientOptions, ClientWithHistory } from "./types.js";

export type {
  BookOptions,
  BookState,
  Candle,
  CandleHistory,
  CandlesState,
  Client,
  ClientOptions,
  ClientWithHistory,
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
export function connect(url = "ws://127.0.0.1:3000/ws", options: ClientOptions = {}): ClientWithHistory {
  if (!/^wss?:\/\/./i.test(url)) throw new TypeError("The address must begin with ws:// or wss://.");
  const { silenceMs } = options;
  if (silenceMs !== undefined && !(silenceMs >= 100 && silenceMs <= 86_400_000)) {
    throw new RangeError("silenceMs must be from 100 to 86400000 milliseconds.");
  }
  const key = new ApiKey(options);
  const channels = new Multiplexer(url, options, undefined, key);
  return {
    book: (symbol, { grouping = "none", depth = 10, interval = "100ms" } = {}) =>
      channels.stream(`book.${symbolAndGrouping(symbol, grouping)}.${depth}.${interval}`, BOOK),
    quote: (symbol, { interval = "100ms" } = {}) => channels.stream(`quote.${symbol}.${interval}`, QUOTE),
    candles: (symbol, resolution = "1m") => channels.stream(`candles.${symbol}.${resolution}`, CANDLES),
    ...historyCalls(url, key),
    close: () => channels.close(),
  };
}
