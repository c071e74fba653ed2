import type { Fields } from "../../../formats/values.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";

// OpenAlgo passes on each broker adapter's payload untouched. This is what is known to be wrong in them.

export interface Adapter {
  /** Seconds to add to a last trade's time to make it Unix time. Where unknown, each tick settles it. */
  clockShift?: number;
  /** By how much its CDS prices are too high. Where unknown, each tick settles it. */
  currencyScale?: number;
  /** Exchanges that are refused, as their prices are wrong. */
  mispriced?: string[];
  hasWrongOpenInterest?: boolean;
  /** Whether this tick's `ltp` is not a trade's price. */
  hasFalseLastPrice?(mode: number, data: Fields): boolean;
  /** Tells its ticks by their fields, for when nothing names the broker. */
  isRecognisedBy?(data: Fields): boolean;
}

/** The shift of a clock that counts from 1970 as shown in India. */
export const INDIAN_WALL_CLOCK = -INDIA_UTC_OFFSET;
export const FROM_1980_UTC = 315_532_800;
export const FROM_1980_IN_INDIA = FROM_1980_UTC - INDIA_UTC_OFFSET;
/** A currency price in units of 10^-7 rupees, which the adapter has divided by 100 as if it were in paise. */
export const CURRENCY_AS_PAISE = 100_000;
/** The `user_id` of another depthcast. It names its own source as the broker, but has none of the adapter's faults. */
export const DEPTHCAST = "depthcast";

const XTS: Adapter = { clockShift: FROM_1980_IN_INDIA };

const ADAPTERS = new Map<unknown, Adapter>(
  Object.entries<Adapter>({
    [DEPTHCAST]: { clockShift: 0, currencyScale: 1 },
    angel: { currencyScale: CURRENCY_AS_PAISE },
    compositedge: XTS,
    dhan: { clockShift: INDIAN_WALL_CLOCK },
    fivepaisaxts: XTS,
    fyers: {
      // With its levels, it gives the mid. Such a tick may come tagged with any mode.
      hasFalseLastPrice: (mode, data) => mode === 3 || "depth" in data,
      isRecognisedBy: (data) => "depth_levels" in data || "is_50_depth" in data || "subscription_mode" in data,
    },
    ibulls: XTS,
    iifl: XTS,
    jainamxts: XTS,
    // With its levels, it gives the day's average.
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

export function adapterOf(broker: unknown, data: Fields = {}): Adapter {
  if (broker && broker !== "unknown") return ADAPTERS.get(broker) ?? UNKNOWN;
  return RECOGNISABLE.find((adapter) => adapter.isRecognisedBy?.(data)) ?? UNKNOWN;
}
