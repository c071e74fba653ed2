import { symbolKey } from "../../market/instrument.js";
import type { OrderBook } from "../../market/order-book.js";
import { Refusal } from "../../market/refusal.js";
import type { Limits } from "../../runtime/limits.js";
import type { PushMessage } from "./message.js";

/** Throws `limit_exceeded` if applying the messages would pass a limit. `bookOf` takes a symbol's key. */
export function requireRoom(
  messages: PushMessage[],
  instruments: number,
  bookOf: (key: string) => OrderBook | undefined,
  limits: Limits,
): void {
  const byKey = new Map<string, PushMessage[]>();
  for (const message of messages) {
    const key = symbolKey(message.symbol);
    (byKey.get(key) ?? byKey.set(key, []).get(key))?.push(message);
  }
  let count = instruments;
  for (const [key, own] of byKey) {
    const book = bookOf(key);
    if (!book && ++count > limits.maxPushedInstruments) {
      throw new Refusal(
        "limit_exceeded",
        `${own[0].symbol} would be one more than the ${limits.maxPushedInstruments} instruments allowed.`,
      );
    }
    for (const side of ["bids", "asks"] as const) {
      if (!fits(own, side, book, limits.maxBookLevels)) {
        throw new Refusal(
          "limit_exceeded",
          `The ${side} of ${own[0].symbol} would have more than the ${limits.maxBookLevels} levels allowed.`,
        );
      }
    }
  }
}

function fits(messages: PushMessage[], side: "bids" | "asks", book: OrderBook | undefined, max: number): boolean {
  let held = book?.[side];
  let size = held?.levels.size ?? 0;
  if (messages.reduce((most, message) => most + message[side].length, size) <= max) return true;
  const isPresent = new Map<number, boolean>();
  for (const message of messages) {
    if (message.snapshot) {
      [held, size] = [undefined, 0];
      isPresent.clear();
    }
    for (const [price, amount] of message[side]) {
      size += Number(amount > 0) - Number(isPresent.get(price) ?? held?.levels.has(price * held.side) ?? false);
      isPresent.set(price, amount > 0);
    }
  }
  return size <= max;
}
