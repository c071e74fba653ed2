import type { Decimal } from "../decimal.js";
import type { TradingHours } from "../instruments/instrument.js";
import type { BarRange, TimedBar } from "../tape/candles/bar.js";
import type { Resolution } from "../tape/candles/resolutions.js";
import type { Span } from "../tape/candles/time-spans.js";

/** One trade, or one price with no amount, as the bars take it. */
export interface Print {
  price: number;
  amount: Decimal;
  /** Unix seconds. */
  time: number;
  /** Set for a broker's first tick. That repeats the last trade, which may be stored already with another amount. */
  isRestated?: boolean;
}

/** Bars, oldest first, and the spans in which their trades were seen. */
export interface SeenBars {
  bars: TimedBar[];
  seen: Span[];
}

/** What an archive asks of the tape that writes to it. */
export interface BarWriter {
  hours(): TradingHours | undefined;
  /** The present span of time in which every trade has been seen, up to now. */
  span(): Span | undefined;
}

/** One instrument's stored bars, for as long as one tape lives. No call throws. */
export interface ArchivedBars {
  /** A trade that is in the stored bars already is skipped. */
  add(print: Print): void;
  /** Notes a span of time in which every trade was seen. */
  saw(span: Span): void;
  /** Includes what has been added but not yet stored. */
  read(resolution: Resolution, range: BarRange): SeenBars;
  /** The date of the last trade that an earlier tape counted. */
  countedUntil(): number;
  close(): void;
}

/** Keeps bars of a minute and longer beyond the life of a listing, and of the process. */
export interface BarArchive {
  barsOf(key: string, writer: BarWriter): ArchivedBars;
}
