import type { Decimal } from "../decimal.js";

type Value = number | null;

/** All that one source has said of an instrument, merged. What it has not said is null. */
export class Quote {
  lastPrice: Value = null;
  lastAmount: Decimal | null = null;
  /** Unix seconds. */
  lastTime: Value = null;
  open: Value = null;
  high: Value = null;
  low: Value = null;
  previousClose: Value = null;
  /** The day's running volume. */
  volume: Value = null;
  averagePrice: Value = null;
  openInterest: Value = null;
  previousOpenInterest: Value = null;
  /** The top of the book, from a packet that is not a book. */
  bidPrice: Value = null;
  bidAmount: Value = null;
  askPrice: Value = null;
  askAmount: Value = null;
  /** Total amounts of all resting orders, including those beyond the levels that the source shows. */
  buyTotal: Value = null;
  sellTotal: Value = null;
  lowerBand: Value = null;
  upperBand: Value = null;
  yearHigh: Value = null;
  yearLow: Value = null;
  /** From derivatives venues. */
  markPrice: Value = null;
  indexPrice: Value = null;
  /** What longs pay shorts for one of the venue's funding periods, as a fraction: 0.0001 is 0.01%. */
  fundingRate: Value = null;
  /** Unix seconds. Null where funding is continuous. */
  nextFundingTime: Value = null;
  /** Shown only in Thalex's dialect. */
  delta: Value = null;
}
