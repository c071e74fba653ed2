import { objectOf, secondsOf } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { RestList } from "../../../upstream/lists/rest-loader.js";
import { sizeOf, textOf } from "../fields.js";

/** Bybit's markets have separate sockets and lists, and one symbol may be on both. */
export type Category = "spot" | "linear";

export const VENUES: Record<Category, string> = { spot: "BYBIT", linear: "BYBIT-LINEAR" };

interface Row extends Partial<Record<"symbol" | "status" | "baseCoin" | "contractType" | "deliveryTime", string>> {
  priceFilter?: { tickSize?: string };
  lotSizeFilter?: { basePrecision?: string; qtyStep?: string };
}

type Page = { retCode: number; retMsg: string; result: { list?: Row[]; nextPageCursor?: string } };

/** Reads one row of the list. Undefined for what has no feed, such as a contract before its launch. */
function readInstrument(category: Category, row: Row): Instrument | undefined {
  if (!textOf(row.symbol)) throw new Error("symbol is missing");
  if (row.status !== "Trading") return undefined;
  const venue = VENUES[category];
  const coin = textOf(row.baseCoin);
  const { basePrecision, qtyStep } = objectOf(row.lotSizeFilter ?? {});
  const common = {
    symbol: `${venue}:${row.symbol}`,
    venue,
    tickSize: sizeOf(objectOf(row.priceFilter ?? {}).tickSize),
    lotSize: sizeOf(qtyStep ?? basePrecision),
    amountUnit: coin,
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

export const listOfCategory = (category: Category): RestList<Instrument, Row, Page> => ({
  parts: { [`Bybit's ${category} list`]: `/v5/market/instruments-info?category=${category}&limit=1000` },
  rowsOf({ retCode, retMsg, result }) {
    if (retCode !== 0) throw new Error(`Bybit answered error ${retCode}: ${retMsg}`);
    return objectOf(result).list;
  },
  nextPath({ result }, first) {
    // The cursor comes already escaped for a query.
    const { nextPageCursor: cursor } = objectOf(result);
    return cursor ? `${first}&cursor=${encodeURIComponent(decodeURIComponent(String(cursor)))}` : undefined;
  },
  read: (row) => readInstrument(category, row),
});
