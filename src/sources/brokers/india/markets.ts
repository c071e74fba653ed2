import type { TradingHours } from "../../../market/instruments/instrument.js";

export const INDIA_UTC_OFFSET = 19_800;

const at = (hour: number, minute: number): number => hour * 3600 + minute * 60;
const india = (opens: number, closes: number): TradingHours => ({
  timeZone: "Asia/Kolkata",
  utcOffset: INDIA_UTC_OFFSET,
  opens,
  closes,
});

const EQUITIES = india(at(9, 15), at(15, 30));
const DERIVATIVES = india(at(9, 15), at(15, 40));
const CURRENCIES = india(at(9, 0), at(17, 0));
/** This is the later of two closing times. During daylight saving time in the United States, the close is 23:30. */
const COMMODITIES = india(at(9, 0), at(23, 55));

/** Exchange codes in OpenAlgo's convention, which names Indian instruments whichever broker supplies them. */
export const INDIAN_HOURS = {
  NSE: EQUITIES,
  BSE: EQUITIES,
  NFO: DERIVATIVES,
  BFO: DERIVATIVES,
  NSE_INDEX: EQUITIES,
  BSE_INDEX: EQUITIES,
  CDS: CURRENCIES,
  BCD: CURRENCIES,
  NCDEX: CURRENCIES,
  MCX: COMMODITIES,
  NCO: COMMODITIES,
  MCX_INDEX: COMMODITIES,
} as const;

export type IndianExchange = keyof typeof INDIAN_HOURS;

export const indianHours = (exchange: string): TradingHours | undefined =>
  Object.hasOwn(INDIAN_HOURS, exchange) ? INDIAN_HOURS[exchange as IndianExchange] : undefined;
