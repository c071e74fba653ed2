/** A market's clock. The markets served so far keep no daylight saving time. */
export interface TradingHours {
  timeZone: string;
  /** Seconds east of UTC. */
  utcOffset: number;
  /** Seconds after local midnight. */
  opens: number;
  closes: number;
}

export const INSTRUMENT_KINDS = ["spot", "index", "perpetual", "future", "option", "combination"] as const;
export type InstrumentKind = (typeof INSTRUMENT_KINDS)[number];
export type OptionType = "call" | "put";

export interface Instrument {
  /** The name that clients use, in its proper letter case. */
  symbol: string;
  description?: string;
  tickSize?: number;
  lotSize?: number;
  /** The market of a source that serves only one, in upper case as in the prefix of its names: `BINANCE-USDM`. */
  venue?: string;
  /** The name without the prefix, where `symbol` has had its venue's prefix added. */
  bareSymbol?: string | undefined;
  /** Set if that bare name means another venue's instrument. */
  isBareSymbolTaken?: boolean;
  /** Set by an edge on a broker's id that it passes on. Only its feed node knows which instrument that is. */
  isUnresolved?: boolean;
  /** Set while its upstream's list says that it does not trade. It is then stale, and is not subscribed. */
  isHalted?: boolean;
  /** Set if it comes through another depthcast, so that its times may be a replay's or a publisher's. */
  isRelayed?: boolean;
  kind?: InstrumentKind;
  /** What amounts in books, trades and quotes count: a currency such as `BTC` or `USD`, `contracts` or `units`. */
  amountUnit?: string;
  /** How much of `contractUnit` one contract stands for. */
  contractSize?: number;
  /** The currency of `contractSize`, such as `BTC` or `USD`, or `units` of the underlying. */
  contractUnit?: string;
  strike?: number;
  optionType?: OptionType;
  /** Absent for a market that never closes. */
  hours?: TradingHours;
  /**
   * Unix seconds from which a contract no longer trades. Its exchange may then give its number to another. Where a list
   * gives only the day, as in India, this is the end of that day.
   */
  expiresAt?: number;
  simulated?: boolean;
  /** Thalex's own description of the instrument, passed on to clients of the Thalex dialect. */
  terms?: Record<string, unknown>;
}

export const DAY_SECONDS = 86_400;
const MAX_SYMBOL_LENGTH = 128;

/** Letter case does not matter in a symbol. */
export const symbolKey = (symbol: string): string => symbol.toUpperCase();

/** Completes the sentence "The symbol …" when the text cannot name an instrument. */
export function symbolFault(symbol: string): string | undefined {
  if (symbol === "") return "is empty";
  if (symbol.length > MAX_SYMBOL_LENGTH) return `is longer than ${MAX_SYMBOL_LENGTH} characters`;
  if (/[\p{Cc}\p{Cs}]/u.test(symbol)) return "holds a control character";
  if (symbol.includes("\uFFFD")) return "is not UTF-8";
  if (symbol.trim() !== symbol) return "starts or ends with a space";
  return undefined;
}

export const hasExpired = ({ expiresAt = Infinity }: Instrument, unixSeconds: number): boolean =>
  unixSeconds >= expiresAt;

/** Such as `2025-01-30`. The end of an Indian day still falls on that date in UTC. */
export const expiryDate = ({ expiresAt }: Instrument): string | undefined =>
  expiresAt === undefined ? undefined : new Date(expiresAt * 1000).toJSON()?.slice(0, 10);

export const kindNamed = (name: unknown): InstrumentKind | undefined => INSTRUMENT_KINDS.find((kind) => kind === name);

/** Days since 1970 on the market's own calendar. */
export const marketDay = (unixSeconds: number, hours: TradingHours | undefined): number =>
  Math.floor((unixSeconds + (hours?.utcOffset ?? 0)) / DAY_SECONDS);

/** Takes a `marketDay`. Day 0, 1 January 1970, was a Thursday. */
export const daysSinceMonday = (day: number): number => (day + 3) % 7;

/** Holidays are not known, so they count as trading days. */
export function isTradingAt(unixSeconds: number, hours: TradingHours | undefined): boolean {
  if (!hours) return true;
  const sinceMidnight = (unixSeconds + hours.utcOffset) % DAY_SECONDS;
  const isWeekday = daysSinceMonday(marketDay(unixSeconds, hours)) < 5;
  return isWeekday && sinceMidnight >= hours.opens && sinceMidnight < hours.closes;
}
