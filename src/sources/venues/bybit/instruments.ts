import { objectOf, secondsOf } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { type RestList, withCursor } from "../../../upstream/lists/rest-loader.js";
import { sizeOf, textOf } from "../fields.js";

/** Bybit's markets have separate sockets and lists, and one symbol may be on both. */
export type Category = "spot" | "linear";

export const VENUES: Record<Category, string> = { spot: "BYBIT", linear: "BYBIT-LINEAR" };

interface Row extends Partial<Record<"symbol" | "status" | "baseCoin" | "contractType" | "deliveryTime", string>> {
  priceFilter?: { tickSize?: string };
  lotSizeFilter?: { basePrecision?: string; qtyStep?: string };
  preListingInfo?: { curAuctionPhase?: string } | null;
}

type Page = { retCode: number; retMsg: string; result: { list?: Row[]; nextPageCursor?: string } };

/** Pre-market contracts are listed only when they are asked for by this status. */
const PRE_MARKET = "&status=PreLaunch";

/** Reads one row of the list. Undefined for what is over. */
function readInstrument(category: Category, row: Row): Instrument | undefined {
  if (!textOf(row.symbol)) throw new Error("symbol is missing");
  const phase = row.status === "PreLaunch" ? row.preListingInfo?.curAuctionPhase : undefined;
  if (row.status !== "Trading" && (!phase || phase === "Finished")) return undefined;
  const venue = VENUES[category];
  const coin = textOf(row.baseCoin);
  const { basePrecision, qtyStep } = objectOf(row.lotSizeFilter ?? {});
  const common = {
    symbol: `${venue}:${row.symbol}`,
    venue,
    tickSize: sizeOf(objectOf(row.priceFilter ?? {}).tickSize),
    lotSize: sizeOf(qtyStep ?? basePrecision),
    amountUnit: coin,
    // A pre-market contract has no feed during its auction.
    ...(phase && phase !== "ContinuousTrading" && { isHalted: true }),
  };
  if (category === "spot") return { ...common, kind: "spot" };
  return {
    ...common,
    kind: row.contractType === "LinearFutures" ? "future" : "perpetual",
    contractSize: 1,
    contractUnit: coin,
    // For a perpetual this is "0", or the announced time of its delisting.
    expiresAt: secondsOf(row.deliveryTime) ?? undefined,
  };
}

const firstPage = (category: Category): string => `/v5/market/instruments-info?category=${category}&limit=1000`;

export const listOfCategory = (category: Category): RestList<Instrument, Row, Page> => ({
  parts: { [`Bybit's ${category} list`]: firstPage(category) },
  rowsOf({ retCode, retMsg, result }) {
    if (retCode !== 0) throw new Error(`Bybit answered error ${retCode}: ${retMsg}`);
    return objectOf(result).list;
  },
  nextPath({ result }, path) {
    // The cursor comes already escaped for a query.
    const { nextPageCursor: cursor } = objectOf(result);
    if (cursor) return withCursor(path, decodeURIComponent(String(cursor)));
    return category === "linear" && !path.includes(PRE_MARKET) ? firstPage(category) + PRE_MARKET : undefined;
  },
  read: (row) => readInstrument(category, row),
});
