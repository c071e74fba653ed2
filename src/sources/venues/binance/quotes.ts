import { amountOf, decimalOf, type Fields, parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import { updateIdOf } from "../chained-books.js";

/** Reads a message of `trade` or `aggTrade`. `m` says that the buyer was the maker. */
export function readTrade({ e, t, a, p, q, T, m }: Fields): Trade & { id: number } {
  const [time, amount] = [secondsOf(T), amountOf(q)];
  if (time === null || amount === 0 || typeof m !== "boolean") throw new Error("it lacks its time, amount or side");
  return { id: updateIdOf(e === "aggTrade" ? a : t), price: decimalOf(p), amount, side: m ? "sell" : "buy", time };
}

/** Binance gives 0 where it has no price. */
const priceOf = (value: unknown): number | null => parseOptionalNumber(value) || null;

/** The ticker's day is the last 24 hours. That of futures has no best prices. */
export function applyTicker(ticker: Fields, feed: Feed): void {
  const quote = feed.updateQuote();
  feed.tickerPrice(priceOf(ticker.c), secondsOf(ticker.C ?? ticker.E));
  // Binance reckons its change from the day's first price.
  quote.open = quote.previousClose = priceOf(ticker.o);
  quote.high = priceOf(ticker.h);
  quote.low = priceOf(ticker.l);
  quote.volume = parseOptionalNumber(ticker.v);
  quote.averagePrice = priceOf(ticker.w);
  quote.bidPrice = priceOf(ticker.b);
  quote.bidAmount = priceOf(ticker.B);
  quote.askPrice = priceOf(ticker.a);
  quote.askAmount = priceOf(ticker.A);
}

/** A dated future has no funding, and a next time of 0. */
export function applyMarkPrice({ p, i, r, T }: Fields, feed: Feed): void {
  const quote = feed.updateQuote();
  quote.markPrice = priceOf(p);
  quote.indexPrice = priceOf(i);
  quote.nextFundingTime = secondsOf(T);
  quote.fundingRate = quote.nextFundingTime === null ? null : parseOptionalNumber(r);
}
