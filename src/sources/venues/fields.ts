// Reads the fields that venues' messages have in common. A message's type says what its venue documents, and is not
// trusted: these functions check each value, and throw if it is wrong.

import { amountOf, decimalOf, listOf, parseOptionalNumber } from "../../formats/values.js";
import { ASK, BID, type Side } from "../../market/book/levels.js";
import type { StagingBook } from "../../market/book/staging-book.js";
import { type Instrument, symbolKey } from "../../market/instruments/instrument.js";
import { withoutPrefix } from "../../market/instruments/venue-prefix.js";
import type { Trade } from "../../market/tape/trade.js";

/** A price and the whole amount at it. More cells may follow. */
export type LevelRow = [price: string | number, amount: string | number, ...unknown[]];

/** The venue's own name within a symbol such as `OKX:BTC-USDT`, in upper case. */
export const nativeName = ({ symbol }: Instrument): string => symbolKey(withoutPrefix(symbol));

/** A figure for which the venue sends 0 when it has none. */
export const nonZero = (value: unknown): number | null => parseOptionalNumber(value) || null;

/** A tick, lot or contract size from a list. */
export const sizeOf = (value: unknown): number | undefined => nonZero(value) ?? undefined;

export const textOf = (value: unknown): string | undefined => (typeof value === "string" && value ? value : undefined);

/** Throws if the id is missing, or too long to compare exactly. */
export function updateIdOf(value: unknown): number {
  if (Number.isSafeInteger(value)) return value as number;
  throw new Error("an update's id is not a whole number");
}

/** If this throws, the book is half changed and must be dropped. */
export function setLevels(book: StagingBook, bids: LevelRow[] | undefined, asks: LevelRow[] | undefined): void {
  setSide(book, BID, bids);
  setSide(book, ASK, asks);
}

function setSide(book: StagingBook, side: Side, rows: LevelRow[] | undefined): void {
  if (!Array.isArray(rows)) throw new Error("a side of the book is missing");
  for (const row of rows) {
    const level = listOf(row);
    book.set(side, decimalOf(level[0]), amountOf(level[1]));
  }
}

/** `side` is the aggressor's, in any letter case, and `time` is in Unix seconds. */
export function tradeOf(price: unknown, size: unknown, side: unknown, time: number | null, id?: unknown): Trade {
  const [amount, aggressor] = [amountOf(size), String(side).toLowerCase()];
  if (!(time && time > 0 && Number(amount) > 0)) throw new Error("it lacks its time or amount");
  return {
    price: decimalOf(price),
    amount,
    side: aggressor === "buy" || aggressor === "sell" ? aggressor : null,
    time,
    id: typeof id === "string" || typeof id === "number" ? id : undefined,
  };
}

/**
 * The price of 24 hours ago, for venues that give only the change since then in percent. That figure is rounded, so the
 * result is put back on the tick. Null where it cannot be worked out.
 */
export function priceBefore(last: number | null, percent: number | null, tickSize: number | undefined): number | null {
  if (last === null || percent === null || !tickSize || last <= 0 || percent <= -100) return null;
  return parseOptionalNumber(Math.round(last / (1 + percent / 100) / tickSize) * tickSize);
}
