// The rows of depthcast's own files. These have one known form, so they are read without the general CSV reader.
import { OWN_EXCHANGE, OWN_FILE_NAME, symbolField, symbolOfField } from "../formats/tardis/own-recordings.js";

export const BOOKS = "incremental_book_L2";
export const TRADES = "trades";
export type Layout = typeof BOOKS | typeof TRADES;

const COMMON_COLUMNS = "exchange,symbol,timestamp,local_timestamp";
export const HEADERS: Record<Layout, string> = {
  [BOOKS]: `${COMMON_COLUMNS},is_snapshot,side,price,amount\n`,
  [TRADES]: `${COMMON_COLUMNS},id,side,price,amount\n`,
};

/** Times in the files are Unix microseconds. */
export const microseconds = (seconds: number): number => Math.round(seconds * 1e6);

export const fileName = (start: number, writer: string, layout: Layout): string =>
  `${new Date(start / 1000).toISOString().replace(/[:.]/g, "-")}_${writer}_${layout}.csv.gz`;

/** Takes a name that matches `OWN_FILE_NAME`. Format 1 has neither periodic snapshots nor stale periods. */
export function partsOfName(name: string): { writer: string; layout: Layout; isFormat1: boolean } {
  const [, writer, layout] = OWN_FILE_NAME.exec(name) ?? [];
  return { writer, layout: layout as Layout, isFormat1: !writer.includes("-") };
}

/** The first two fields of each of a symbol's rows. */
export const headOf = (symbol: string): string => `${OWN_EXCHANGE},${symbolField(symbol)}`;

export const symbolInRow = (field: string): string =>
  symbolOfField(field[0] === '"' ? field.slice(1, -1).replaceAll('""', '"') : field);

/**
 * Finds rows in text that begins with a line end, for these symbols or for any. The groups are the symbol's field,
 * `timestamp`, `local_timestamp`, `is_snapshot` or `id`, `side`, `price` and `amount`.
 */
export function rowPattern(symbols?: string[], flags = "g"): RegExp {
  const literal = (symbol: string) => symbolField(symbol).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const field = symbols?.map(literal).join("|") ?? '"(?:[^"\\n]|"")*"|[^,\\n]*';
  return new RegExp(`\\n${OWN_EXCHANGE},(${field}),(\\d+),(\\d+),([a-z]*),([a-z]+),([^,\\n]+),([^,\\n]+)`, flags);
}

/** Whether a snapshot's row is the one that marks the book as stale. */
export const isStaleMark = (side: string, amount: string): boolean => side === "ask" && amount === "0";
