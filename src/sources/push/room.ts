import type { OrderBook } from "../../market/book/order-book.js";
import { Refusal } from "../../market/refusal.js";
import type { Limits } from "../../runtime/limits.js";
import type { PushMessage } from "./message.js";
import type { Step } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";

/** Evicts stale books if the batch needs their places. Throws `limit_exceeded` if it would still pass a limit. */
export function makeRoom(steps: Step[], books: PushedBooks, { maxBookLevels, maxPushedInstruments }: Limits): void {
  const byKey = new Map<string, PushMessage[]>();
  for (const { key, message, isRepeat } of steps)
    if (!isRepeat) (byKey.get(key) ?? byKey.set(key, []).get(key))?.push(message);
  let count = books.size;
  let newest = "";
  for (const [key, own] of byKey) {
    const book = books.get(key)?.book;
    count += Number(!own.at(-1)?.remove) - Number(book !== undefined);
    if (!book) newest = own[0].symbol;
    for (const side of ["bids", "asks"] as const) {
      if (!fits(own, side, book, maxBookLevels)) {
        throw new Refusal(
          "limit_exceeded",
          `The ${side} of ${own[0].symbol} would have more than the ${maxBookLevels} levels allowed.`,
        );
      }
    }
  }
  const excess = count - maxPushedInstruments;
  if (excess > 0 && !books.evict(excess, (key) => byKey.has(key))) {
    const more = excess === 1 ? "one" : excess;
    throw new Refusal(
      "limit_exceeded",
      `${newest} would be ${more} more than the ${maxPushedInstruments} instruments allowed.`,
    );
  }
}

/** Whether one side of the book has at most `max` levels after these messages. */
function fits(messages: PushMessage[], side: "bids" | "asks", book: OrderBook | undefined, max: number): boolean {
  let held = book?.[side];
  let size = held?.levels.size ?? 0;
  if (messages.reduce((most, message) => most + message[side].length, size) <= max) return true;
  let depth = book?.depth ?? Infinity;
  const isPresent = new Map<number, boolean>();
  for (const message of messages) {
    depth = message.remove ? Infinity : (message.depth ?? depth);
    if (message.snapshot || message.remove) {
      [held, size] = [undefined, 0];
      isPresent.clear();
    }
    for (const [price, amount] of message[side]) {
      size += Number(amount !== 0) - Number(isPresent.get(price) ?? held?.levels.has(price * held.side) ?? false);
      isPresent.set(price, amount !== 0);
    }
  }
  return Math.min(size, depth) <= max;
}
