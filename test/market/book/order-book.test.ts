import fc from "fast-check";
import { expect, test } from "vitest";
import { ASK, BID } from "../../../src/market/book/levels.js";
import { OrderBook } from "../../../src/market/book/order-book.js";
import { SideSnapshot } from "../../../src/market/book/side-snapshot.js";

/** Refills the image, as a decoder does. */
function fill(image, rows) {
  image.clear();
  for (const row of rows) image.add(...row);
  return image;
}
const imageOf = (side, ...rows) => fill(new SideSnapshot(side), rows);
const newBook = () => new OrderBook(Infinity, { touch() {} });

test.each([BID, ASK])("side %i equals a plain map through images in any order, changes and cuts", (side) => {
  const price = fc.integer({ min: 1, max: 8 });
  const small = fc.integer({ min: 1, max: 2 });
  const step = fc.oneof(
    fc.record({ rows: fc.array(fc.tuple(price, small, small), { maxLength: 6 }) }),
    fc.record({ change: fc.tuple(price, fc.nat(2)) }),
    fc.record({ depth: fc.integer({ min: 1, max: 4 }) }),
  );
  const property = fc.property(fc.array(fc.tuple(step, fc.boolean()), { minLength: 10 }), (steps) => {
    const held = newBook()[side === BID ? "bids" : "asks"];
    const image = new SideSnapshot(side, 1);
    let model = new Map();
    const sorted = () => [...model].sort(([a], [b]) => (a - b) * side).map(([at, level]) => [at, ...level]);
    // Only an image says how many orders make up a level.
    const withoutOrders = (rows) => new Map(rows.map(([at, amount]) => [at, [amount, 0]]));
    for (const [{ rows, change, depth }, readsTree] of steps) {
      if (rows) {
        held.replace(fill(image, rows));
        model = new Map();
        for (const [at, amount, orders] of rows) {
          const [amountBefore, ordersBefore] = model.get(at) ?? [0, 0];
          model.set(at, [amountBefore + amount, ordersBefore + orders]);
        }
      } else if (change) {
        held.set(...change);
        model = withoutOrders([...sorted().filter(([at]) => at !== change[0]), ...(change[1] ? [change] : [])]);
      } else {
        expect(held.truncate(depth)).toBe(model.size > depth);
        if (model.size > depth) model = withoutOrders(sorted().slice(0, depth));
      }
      const expected = sorted();
      expect(held.top(Infinity)).toEqual(expected);
      expect(held.top(2)).toEqual(expected.slice(0, 2));
      expect(held.bestRank).toBe(expected.length ? expected[0][0] * side : Infinity);
      expect(held.orderCounts).toEqual(expected[0]?.[2] ? expected.map((level) => level[2]) : undefined);
      if (readsTree)
        expect(held.levels.best(Infinity)).toEqual(expected.flatMap(([at, amount]) => [at * side, amount]));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("a side that comes alone never shows beside one from before an interruption", () => {
  const book = newBook();
  const shown = () => [book.live, book.bids.top(1)[0][0], book.asks.top(1)[0][0]];
  book.replace(imageOf(BID, [10, 1]), imageOf(ASK, [11, 1]));
  book.interrupt("disconnected");
  book.replaceSide(imageOf(BID, [20, 1]));
  book.interrupt("disconnected");
  book.replaceSide(imageOf(ASK, [31, 1]));
  book.replaceSide(imageOf(ASK, [32, 1]));
  expect(shown()).toEqual([false, 10, 11]);
  book.replaceSide(imageOf(BID, [30, 1]));
  expect(shown()).toEqual([true, 30, 32]);
  book.replaceSide(imageOf(BID, [29, 1]));
  expect(shown()).toEqual([true, 29, 32]);
});

test.each([
  ["nothing new", [10, 1], [11, 1], false],
  ["a new bid price", [9, 1], [11, 1], true],
  ["a new ask amount", [10, 1], [11, 2], true],
  ["a new count of orders", [10, 1, 3], [11, 1], true],
])("an image with %s is news: %j, %j, %s", (_, bid, ask, isNews) => {
  let wasTouched;
  const book = new OrderBook(5, { touch: () => (wasTouched = true) });
  book.replace(imageOf(BID, [10, 1]), imageOf(ASK, [11, 1]));
  wasTouched = false;
  book.replace(imageOf(BID, bid), imageOf(ASK, ask));
  expect(wasTouched).toBe(isNews);
});

test("the same image again revives a stale book", () => {
  const book = newBook();
  const images = [imageOf(BID, [10, 1]), imageOf(ASK, [11, 1])];
  book.replace(...images);
  book.interrupt("silent");
  book.replace(...images);
  expect(book.live).toBe(true);
});

test.each([
  [[], [], true, false],
  [[[10, 1]], [], false, false],
  [[], [[11, 1]], false, false],
  [[[10, 1]], [[11, 1]], false, false],
  [[[11, 1]], [[11, 1]], false, true],
])("bids %j and asks %j: empty %s, crossed %s", (bids, asks, isEmpty, crossed) => {
  const book = newBook();
  book.replace(imageOf(BID, ...bids), imageOf(ASK, ...asks));
  expect([book.isEmpty, book.crossed]).toEqual([isEmpty, crossed]);
});
