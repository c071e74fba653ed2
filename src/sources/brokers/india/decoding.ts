import { ASK, BID } from "../../../market/book/levels.js";
import { SideSnapshot } from "../../../market/book/side-snapshot.js";
import type { Feed } from "../../../market/feed.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Quote } from "../../../market/tape/quote.js";

/** Decoders share these, and refill them for each packet. That is safe because a book copies the images it is given. */
export const bids = new SideSnapshot(BID);
export const asks = new SideSnapshot(ASK);

/** The price -1, read in rupees and in each fraction of a rupee that brokers count in. */
const MINUS_ONE = [-1, -0.01, -0.0001, -1e-7];
/** -1 read as unsigned, unscaled or in paise. A float32 changes it by up to the fraction `ROUNDING`. */
const UNSIGNED = [2 ** 32, 2 ** 32 / 100, 2 ** 64, 2 ** 64 / 100];
const ROUNDING = 1e-7;
/** -1 read as unsigned, in the finer fractions of currency contracts. */
const UNSIGNED_FINE = [429.4967295, 429496.7295];
const MONTH = "(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)";
/** Commodities and currencies, and any contract that is named for two months or as a spread. */
const MAY_BE_NEGATIVE = new RegExp(
  `^(?:MCX|NCO|NCDEX|CDS|BCD|\\w+_COMM|\\w+_CURRENCY):|^[NB]FO:.*(?:\\d${MONTH}[\\d-]*${MONTH}|SPREAD|SPD$)`,
  "i",
);

/** In an auction, NSE gives market orders a row with the price -1. Such a row is not a level of the book. */
export function isAuctionPrice(price: number, { symbol }: Instrument): boolean {
  if (price < 0) return MINUS_ONE.includes(price) && !MAY_BE_NEGATIVE.test(symbol);
  if (price < 4e7) return price === UNSIGNED_FINE[0] || price === UNSIGNED_FINE[1];
  return UNSIGNED.some((marker) => Math.abs(price / marker - 1) < ROUNDING);
}

/** Clears the quote's best bid or ask, with its amount, if the price is an auction's marker for market orders. */
export function dropAuctionTop(quote: Quote, instrument: Instrument): void {
  if (isAuctionPrice(quote.bidPrice ?? 0, instrument)) quote.bidPrice = quote.bidAmount = null;
  if (isAuctionPrice(quote.askPrice ?? 0, instrument)) quote.askPrice = quote.askAmount = null;
}

/** The last trade's time, for ticks that lack it: the tick's own `time` if the price or volume has changed. */
export function tradeTime({ lastTick }: Feed, price: number | null, volume: number | null, time: number | null) {
  const isSame = price === lastTick.price && (volume === null || volume === lastTick.knownVolume);
  return isSame ? (lastTick.time ?? time) : time;
}
