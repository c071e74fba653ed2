import type { OrderBook } from "../../market/book/order-book.js";
import { ApiError } from "../../market/errors.js";
import type { Work } from "../../runtime/work.js";
import { LEVEL_CELLS, type PushMessage, ROWS_PER_STEP } from "./message.js";
import type { Step } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";

/** Gives the stale books to evict to make room for a batch. Throws `limit_exceeded` if it would still exceed a limit. */
export function* planEvictions(steps: Step[], books: PushedBooks): Work<string[]> {
  const { maxBookLevels, maxPushedInstruments } = books.limits;
  const byKey = new Map<string, PushMessage[]>();
  let done = 0;
  for (const { key, message, isRepeat } of steps) {
    if (!isRepeat) (byKey.get(key) ?? byKey.set(key, []).get(key))?.push(message);
    if (++done % ROWS_PER_STEP === 0) yield;
  }
  let count = books.size;
  let newest = "";
  for (const [key, own] of byKey) {
    const book = books.get(key)?.book;
    count += Number(!own.at(-1)?.remove) - Number(book !== undefined);
    if (!book) newest = own[0].symbol;
    for (const side of ["bids", "asks"] as const) {
      const most = own.reduce((sum, message) => sum + message[side].length / LEVEL_CELLS, book?.[side].size ?? 0);
      if (most > maxBookLevels && (yield* levelsAfter(own, side, book)) > maxBookLevels) {
        throw new ApiError(
          "limit_exceeded",
          `The ${side} of ${own[0].symbol} would have more than the ${maxBookLevels} levels allowed.`,
        );
      }
    }
    if (++done % ROWS_PER_STEP === 0) yield;
  }
  const excess = count - maxPushedInstruments;
  const evicted = excess > 0 ? books.evictable(excess, (key) => byKey.has(key)) : [];
  if (evicted) return evicted;
  const more = excess === 1 ? "one" : excess;
  throw new ApiError(
    "limit_exceeded",
    `${newest} would be ${more} more than the ${maxPushedInstruments} instruments allowed.`,
  );
}

/** How many levels one side of the book has after these messages. */
function* levelsAfter(messages: PushMessage[], side: "bids" | "asks", book: OrderBook | undefined): Work<number> {
  let held = book?.[side];
  let size = held?.levels.size ?? 0;
  let done = 0;
  let depth = book?.depth ?? Infinity;
  const isPresent = new Map<number, boolean>();
  for (const message of messages) {
    depth = message.remove ? Infinity : (message.depth ?? depth);
    if (message.snapshot || message.remove) {
      [held, size] = [undefined, 0];
      isPresent.clear();
    }
    const cells = message[side];
    for (let at = 0; at < cells.length; at += LEVEL_CELLS) {
      const [price, amount] = [cells[at] as number, cells[at + 1]];
      size += Number(amount !== 0) - Number(isPresent.get(price) ?? Boolean(held?.levels.get(price * held.side)));
      isPresent.set(price, amount !== 0);
      if (++done % ROWS_PER_STEP === 0) yield;
    }
  }
  return Math.min(size, depth);
}
