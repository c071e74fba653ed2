import { expect, test } from "vitest";
import { BookTracker } from "../../../src/market/book/book-tracker.js";
import { ASK, BID } from "../../../src/market/book/levels.js";
import { OrderBook } from "../../../src/market/book/order-book.js";

test("a tracker gives what has changed, best first, also when another book takes over", () => {
  const [first, second] = [1, 2].map(() => new OrderBook(Infinity, { touch() {} }));
  const tracker = new BookTracker();
  const advance = (book) => tracker.advance(book).map((side) => side.map(([price, amount]) => `${amount}@${price}`));
  for (const book of [first, second]) book.set(BID, 99, 2);
  first.set(BID, 100, 1);
  expect(advance(first)).toEqual([["1@100", "2@99"], []]);
  expect(advance(first)).toEqual([[], []]);
  second.set(ASK, 101, 3);
  expect(advance(second)).toEqual([["0@100"], ["3@101"]]);
});
