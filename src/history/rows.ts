// The rows of depthcast's own files. These have one known form, so they are read without the general CSV reader.
import { JsonWriter, Phrase } from "../formats/json-writer.js";
import {
  OWN_EXCHANGE,
  OWN_FILE_NAME,
  STALE_NUMBERS,
  symbolField,
  symbolOfField,
} from "../formats/tardis/own-recordings.js";
import type { LevelChanges } from "../market/book/book-tracker.js";
import type { StaleReason } from "../market/book/trust.js";
import type { Trade } from "../market/tape/trade.js";

export const BOOKS = "incremental_book_L2";
export const TRADES = "trades";
export type Layout = typeof BOOKS | typeof TRADES;

const COMMON_COLUMNS = "exchange,symbol,timestamp,local_timestamp";
export const HEADERS: Record<Layout, string> = {
  [BOOKS]: `${COMMON_COLUMNS},is_snapshot,side,price,amount\n`,
  [TRADES]: `${COMMON_COLUMNS},id,side,price,amount\n`,
};

/** The files count in Unix microseconds. */
export const microseconds = (seconds: number): number => Math.round(seconds * 1e6);

export const fileName = (start: number, writer: string, layout: Layout): string =>
  `${new Date(start / 1000).toISOString().replace(/[:.]/g, "-")}_${writer}_${layout}.csv.gz`;

/** Takes a name that matches `OWN_FILE_NAME`. Format 1 has neither periodic snapshots nor stale periods. */
export function partsOfName(name: string): { writer: string; layout: Layout; isFormat1: boolean } {
  const [, writer, layout] = OWN_FILE_NAME.exec(name) ?? [];
  return { writer, layout: layout as Layout, isFormat1: !writer.includes("-") };
}

/** How each of a symbol's rows begins. */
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

const writer = new JsonWriter();
const [COMMA, LINE_END] = [new Phrase(","), new Phrase("\n")];

export function bookRows(
  head: string,
  time: number,
  isSnapshot: boolean,
  [bids, asks]: [LevelChanges, LevelChanges],
): Uint8Array {
  const start = `${head},${time},${time},${isSnapshot},`;
  writeLevels(`${start}ask,`, asks);
  writeLevels(`${start}bid,`, bids);
  return writer.take();
}

export function snapshotRows(
  head: string,
  time: number,
  [bids, asks]: [LevelChanges, LevelChanges],
  staleReason: StaleReason | undefined,
): Uint8Array {
  if (staleReason) return bookRows(head, time, true, [bids, [[STALE_NUMBERS[staleReason], 0], ...asks]]);
  // An empty book still needs a row to be a snapshot.
  return bookRows(head, time, true, [bids.length + asks.length === 0 ? [[0, 0]] : bids, asks]);
}

export function tradeRows(head: string, time: number, trades: Trade[]): Uint8Array {
  for (const { price, amount, side, time: seconds } of trades) {
    // The layout's times have 16 digits.
    const own = seconds >= 1e9 && seconds < 9e9 ? microseconds(seconds) : time;
    writer.text(`${head},${own},${time},,${side ?? "unknown"},${price},${amount}\n`);
  }
  return writer.take();
}

function writeLevels(start: string, levels: LevelChanges): void {
  if (levels.length === 0) return;
  const phrase = new Phrase(start);
  for (const level of levels) writer.phrase(phrase).number(level[0]).phrase(COMMA).number(level[1]).phrase(LINE_END);
}
