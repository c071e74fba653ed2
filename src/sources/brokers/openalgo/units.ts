import { type Fields, secondsOf } from "../../../formats/values.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";
import { type Adapter, CURRENCY_AS_PAISE, FROM_1980_IN_INDIA, FROM_1980_UTC, INDIAN_WALL_CLOCK } from "./adapters.js";

// Adapters pass on their brokers' clocks and scales unconverted. What the table of adapters lacks, the tick settles.

/** The clocks that Indian brokers use, latest reading first. */
const CLOCK_SHIFTS = [FROM_1980_UTC, FROM_1980_IN_INDIA, 0, INDIAN_WALL_CLOCK];
/** Seconds by which OpenAlgo's machine may be behind the exchange. */
const CLOCK_TOLERANCE = 600;
/** Unix seconds in 2001. An earlier time stands for none. */
const EARLIEST = 1e9;

/** When the adapter sent the tick. Upstox's quotes give the start of the Indian day instead, which counts as none. */
export function sentAt(data: Fields): number | null {
  const time = secondsOf(data.timestamp);
  return time !== null && (time + INDIA_UTC_OFFSET) % 86_400 === 0 ? null : time;
}

/** The last trade's Unix time. No trade follows its own tick, so an unknown clock is the latest that puts it before. */
export function tradedAt(adapter: Adapter, data: Fields, now: number): number {
  const sent = sentAt(data) ?? now;
  const time = secondsOf(data.ltt) ?? secondsOf(data.last_traded_time);
  if (time === null) return sent;
  if (adapter.clockShift === 0) return time;
  const fits = (shift: number) => time + shift >= EARLIEST && time + shift <= sent + CLOCK_TOLERANCE;
  const known = adapter.clockShift;
  const shift = known !== undefined && fits(known) ? known : CLOCK_SHIFTS.find(fits);
  return shift === undefined ? sent : time + shift;
}

/** The rupee pairs' tick of 0.0025, scaled wrongly. No currency contract really costs as much. */
const SCALED_TICK = 250;
/** A currency price from here up is surely wrong. */
const IMPOSSIBLE_PRICE = 1000;

/** By how much a currency tick's prices are too high, given its last price and levels. Throws if none can tell. */
export function currencyScale(adapter: Adapter, exchange: string, prices: number[]): number {
  if (adapter.currencyScale === 1) return 1;
  if (exchange === "CDS") {
    // Wrongly scaled prices are whole, so an adapter that has been repaired is left alone.
    if (adapter.currencyScale && prices.every(Number.isInteger)) return adapter.currencyScale;
    if (prices.length > 0 && prices.every((price) => price % SCALED_TICK === 0)) return CURRENCY_AS_PAISE;
  }
  const wrong = prices.find((price) => Math.abs(price) >= IMPOSSIBLE_PRICE);
  if (wrong === undefined) return 1;
  throw new Error(`${wrong} is no price on ${exchange}, and its adapter's scale is not known`);
}
