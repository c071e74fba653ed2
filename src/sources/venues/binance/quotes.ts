import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import { nonZero, tradeOf, updateIdOf } from "../fields.js";

/** `t` is the id of a `trade`, and `a` that of an `aggTrade`. `m` says that the buyer was the maker. */
export type TradeMessage = {
  e: "trade" | "aggTrade";
  t?: number;
  a?: number;
  p: string;
  q: string;
  T: number;
  m: boolean;
};
/** `E` is when it was sent, and `C` when its 24 hours end. That of futures has no best prices. */
export type Ticker = { E: number; C?: number } & Record<
  "c" | "o" | "h" | "l" | "v" | "w" | "b" | "B" | "a" | "A",
  string
>;
/** The mark price, the index price, the funding rate and the time of the next funding. */
export type MarkPrice = { E: number; p: string; i: string; r: string; T: number };

export function readTrade({ e, t, a, p, q, T, m }: TradeMessage): Trade {
  if (typeof m !== "boolean") throw new Error("it lacks its side");
  return tradeOf(p, q, m ? "sell" : "buy", secondsOf(T), updateIdOf(e === "aggTrade" ? a : t));
}

export function applyTicker(ticker: Ticker, feed: Feed): void {
  feed.tickerPrice(nonZero(ticker.c), secondsOf(ticker.C ?? ticker.E));
  const quote = feed.updateQuote();
  // Binance reckons its change from the day's first price.
  quote.open = quote.previousClose = nonZero(ticker.o);
  quote.high = nonZero(ticker.h);
  quote.low = nonZero(ticker.l);
  quote.volume = parseOptionalNumber(ticker.v);
  quote.averagePrice = nonZero(ticker.w);
  quote.bidPrice = nonZero(ticker.b);
  quote.bidAmount = nonZero(ticker.B);
  quote.askPrice = nonZero(ticker.a);
  quote.askAmount = nonZero(ticker.A);
}

/** A dated future has no funding, and a next time of 0. */
export function applyMarkPrice({ p, i, r, T }: MarkPrice, feed: Feed): void {
  const quote = feed.updateQuote();
  quote.markPrice = nonZero(p);
  quote.indexPrice = nonZero(i);
  quote.nextFundingTime = secondsOf(T);
  quote.fundingRate = quote.nextFundingTime === null ? null : parseOptionalNumber(r);
}
