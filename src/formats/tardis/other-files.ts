import { basename, dirname } from "node:path";
import type { Header } from "../csv/header.js";

// What may lie among recordings without being one.

/** Ends the refusal of a file in another vendor's format. */
export const LAYOUTS_READ =
  "depthcast replays CSV in Tardis's layouts: incremental_book_L2, book_snapshot_N, quotes, book_ticker and trades. " +
  "Their columns are in docs/recordings.md";

/** Tardis's data types that hold no book and no trades, each with a column that only it has. */
const UNPLAYED_TYPES = { derivative_ticker: "funding_rate", options_chain: "strike_price" };

export function unplayedType(header: Header): string | undefined {
  if (["is_snapshot", "id", "asks[0].price"].some((name) => header.optional(name))) return undefined;
  return Object.entries(UNPLAYED_TYPES).find(([, column]) => header.optional(column))?.[0];
}

/** Liquidations have the header of trades, so only the name of the file or of its folder tells them apart. */
export function isNamedLiquidations(path: string): boolean {
  const words = basename(path)
    .toLowerCase()
    .split(/[^a-z]+/);
  if (words.includes("trades")) return false;
  return words.includes("liquidations") || basename(dirname(path)).toLowerCase() === "liquidations";
}
