import { secondsOf } from "../../../formats/values.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";

// OpenAlgo passes on each broker adapter's payload unchanged, with the broker's own clock and price scale. This file
// lists the adapters' known faults, and corrects times and prices.

/** Fields that hold a number, which some adapters send as text. */
type Numbers<Name extends string> = Partial<Record<Name, number | string>>;
export type DepthLevel = Numbers<"price" | "quantity" | "qty" | "size" | "orders" | "no_of_orders">;
type Sides = Partial<Record<"buy" | "sell" | "bids" | "asks", DepthLevel[]>>;

/** A tick's payload. Adapters differ in the fields that they send, and in their names for them. */
export interface TickData
  extends Sides,
    Numbers<"ltp" | "last_price" | "last_trade_quantity" | "last_quantity" | "ltt" | "last_traded_time" | "timestamp">,
    Numbers<"open" | "high" | "low" | "close" | "prev_close" | "average_price" | "avg_trade_price" | "volume">,
    Numbers<"bid_price" | "bid" | "bid_size" | "bid_qty" | "ask_price" | "ask" | "ask_size" | "ask_qty">,
    Numbers<"total_buy_quantity" | "total_buy_qty" | "total_sell_quantity" | "total_sell_qty">,
    Numbers<"oi" | "open_interest" | "lower_circuit" | "upper_circuit" | "depth_level" | "depth_levels" | "mode"> {
  depth?: Sides;
  /** Only another depthcast sends this and `stale_reason`. */
  stale?: boolean;
  stale_reason?: string;
}

interface Adapter {
  /** Seconds to add to a last trade's time to make it Unix time. If absent, it is inferred from each tick. */
  clockShift?: number;
  /** The factor by which its CDS prices are too high. If absent, it is inferred from each tick. */
  currencyScale?: number;
  /** Exchanges that are refused, as their prices are wrong. */
  mispriced?: string[];
  hasWrongOpenInterest?: boolean;
  /** Whether this tick's `ltp` is not a trade's price. */
  hasFalseLastPrice?(mode: number, data: TickData): boolean;
  /** Recognises the adapter's ticks by their fields, for when the broker's name is not given. */
  isRecognisedBy?(data: TickData): boolean;
}

/** The shift of a clock that counts from 1970 as shown in India. */
const INDIAN_WALL_CLOCK = -INDIA_UTC_OFFSET;
const FROM_1980_UTC = 315_532_800;
const FROM_1980_IN_INDIA = FROM_1980_UTC - INDIA_UTC_OFFSET;
/** A currency price in units of 10^-7 rupees, which the adapter has divided by 100 as if it were in paise. */
const CURRENCY_AS_PAISE = 100_000;
/** The `user_id` of another depthcast. It names its own source as the broker, but has none of the adapter's faults. */
export const DEPTHCAST = "depthcast";

const XTS: Adapter = { clockShift: FROM_1980_IN_INDIA };

const ADAPTERS = new Map(
  Object.entries<Adapter>({
    [DEPTHCAST]: { clockShift: 0, currencyScale: 1 },
    angel: { currencyScale: CURRENCY_AS_PAISE },
    compositedge: XTS,
    dhan: { clockShift: INDIAN_WALL_CLOCK },
    fivepaisaxts: XTS,
    fyers: {
      // In a tick with levels, `ltp` is the mid price. Such a tick may be tagged with any mode.
      hasFalseLastPrice: (mode, data) => mode === 3 || "depth" in data,
      isRecognisedBy: (data) => "depth_levels" in data || "is_50_depth" in data || "subscription_mode" in data,
    },
    ibulls: XTS,
    iifl: XTS,
    jainamxts: XTS,
    // In a tick with levels, `ltp` is the day's average price.
    pocketful: { hasFalseLastPrice: (_, data) => "depth" in data && !("ltt" in data) },
    rmoney: XTS,
    wisdom: XTS,
    zerodha: {
      mispriced: ["CDS", "BCD", "NCO"],
      hasWrongOpenInterest: true,
      isRecognisedBy: (data) => typeof data.mode === "string",
    },
  }),
);

const UNKNOWN: Adapter = {};
const RECOGNISABLE = [...ADAPTERS.values()].filter((adapter) => adapter.isRecognisedBy);

export function adapterOf(broker: string | undefined, data: TickData = {}): Adapter {
  if (broker && broker !== "unknown") return ADAPTERS.get(broker) ?? UNKNOWN;
  return RECOGNISABLE.find((adapter) => adapter.isRecognisedBy?.(data)) ?? UNKNOWN;
}

/** The shifts of the clocks that Indian brokers use, largest first. */
const CLOCK_SHIFTS = [FROM_1980_UTC, FROM_1980_IN_INDIA, 0, INDIAN_WALL_CLOCK];
/** Seconds by which OpenAlgo's machine may be behind the exchange. */
const CLOCK_TOLERANCE = 600;
/** Unix seconds in 2001. An earlier time stands for none. */
const EARLIEST = 1e9;

/** When the adapter sent the tick. Upstox's quotes give the start of the Indian day instead, which counts as none. */
export function sentAt(data: TickData): number | null {
  const time = secondsOf(data.timestamp);
  return time !== null && (time + INDIA_UTC_OFFSET) % 86_400 === 0 ? null : time;
}

/** The last trade's Unix time. For an unknown clock, it uses the largest shift that puts the trade before its tick. */
export function tradedAt(adapter: Adapter, data: TickData, now: number): number {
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

/** The factor by which a currency tick's last price and levels are too high. Throws if that is unclear. */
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
