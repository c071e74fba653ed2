import { listOf, objectOf } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { sizeOf, textOf } from "../fields.js";

type Sizes = Record<`${"price" | "qty"}_${"precision" | "increment"}`, number>;
type Row = Sizes & Record<"symbol" | "base" | "status", string>;
export type ListMessage = { channel?: string; type?: string; data?: unknown };

export interface Pair extends Instrument {
  /** How many decimals the checksum pads prices and amounts to. */
  decimals?: [price: number, amount: number];
  /** Such as online, cancel_only, maintenance or delisted. */
  status?: string;
}

export const isListed = ({ status }: Pair): boolean => status !== "delisted";

/** Undefined for a frame that is not the whole list. */
export const readList = (frame: ListMessage): Pair[] | undefined =>
  frame.channel === "instrument" && frame.type !== "update" ? readPairs(frame).filter(isListed) : undefined;

export const readPairs = ({ data }: ListMessage): Pair[] =>
  listOf(objectOf(data as { pairs?: Row[] }).pairs).flatMap((row) => readPair(objectOf(row)) ?? []);

const isCount = (value: number): boolean => Number.isInteger(value) && value >= 0 && value <= 30;

function readPair({ symbol, base, status, ...sizes }: Row): Pair | undefined {
  const decimals: Pair["decimals"] = [sizes.price_precision, sizes.qty_precision];
  if (typeof symbol !== "string" || !decimals.every(isCount)) return undefined;
  const [tickSize, lotSize] = [sizeOf(sizes.price_increment), sizeOf(sizes.qty_increment)];
  const amountUnit = textOf(base) ?? symbol.split("/")[0];
  return { symbol, venue: "KRAKEN", kind: "spot", amountUnit, tickSize, lotSize, decimals, status };
}
