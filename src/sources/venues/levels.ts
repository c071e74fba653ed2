import { amountOf, decimalOf, listOf } from "../../formats/values.js";
import type { Side } from "../../market/book/levels.js";
import type { WorkingBook } from "../../market/book/working-book.js";

/**
 * Applies rows that begin with a price and its whole amount, as strings or numbers. If it throws, the book is half
 * changed and must be dropped.
 */
export function setLevels(book: WorkingBook, side: Side, rows: unknown): void {
  if (!Array.isArray(rows)) throw new Error("a side of the book is missing");
  for (const row of rows) {
    const level = listOf(row);
    book.set(side, decimalOf(level[0]), amountOf(level[1]));
  }
}
