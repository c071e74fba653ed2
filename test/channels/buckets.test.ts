import { expect, test } from "vitest";
import { Buckets, Grouping } from "../../src/channels/book/buckets.js";
import { Ticker } from "../../src/channels/ticker.js";
import { BookSide } from "../../src/market/book/book-side.js";
import { ASK, BID } from "../../src/market/book/levels.js";
import { randomIntegers } from "../support/random.js";

test.each([ASK, BID].flatMap((side) => [3, 40, 5000].map((width) => [side, width])))(
  "buckets of side %i and width %i follow a deep book that moves, whatever depths are asked in turn",
  (direction, width) => {
    const random = randomIntegers(width);
    const [side, model, buckets] = [new BookSide(direction), new Map(), new Buckets(width)];
    const set = (price, amount) => {
      side.set(price, amount);
      if (amount) model.set(price, amount);
      else model.delete(price);
    };
    for (let price = -500; price < 500; price++) set(price, random(1, 9));
    for (let step = 0; step < 150; step++) {
      for (let left = random(0, 20); left > 0; left--) set(random(-500 - 9 * step, 500 + 9 * step), random(0, 3));
      const best = side.bestRank;
      if (step % 30 === 9) for (let rank = best; rank < best + 300; rank++) set(rank * direction + 0, 0);
      const sums = new Map();
      for (const [price, amount] of model) {
        const rank = Math.ceil((price * direction) / width) * width + 0;
        sums.set(rank, (sums.get(rank) ?? 0) + amount);
      }
      const rows = [...sums].sort(([a], [b]) => a - b);
      const depth = random(1, 30);
      expect(buckets.of(side).best(depth)).toEqual(rows.slice(0, depth).flat());
      if (step > 120) expect(buckets.frozen().best(Infinity)).toEqual(rows.flat());
    }
  },
);

test("the best buckets read only their own levels, and a change behind them reads none", () => {
  const side = new BookSide(ASK);
  for (let price = 1; price <= 5000; price++) side.set(price, 1);
  let reads = 0;
  const counted = {
    frozen() {
      const levels = side.frozen();
      const walk = Object.getPrototypeOf(levels).forEachAfter.bind(levels);
      levels.forEachAfter = (rank, visit) => walk(rank, (...row) => ++reads && visit(...row));
      return levels;
    },
  };
  const buckets = new Buckets(50);
  expect(buckets.of(counted).best(2)).toEqual([50, 50, 100, 50]);
  side.set(4000, 7);
  side.set(60, 7);
  expect(buckets.of(counted).best(2)).toEqual([50, 50, 100, 56]);
  expect(reads).toBe(101);
});

test("channels of one width share their buckets until the last has left", () => {
  const listing = {};
  const [first, second] = [Grouping.take(listing, 5), Grouping.take(listing, 5)];
  expect([second === first, Grouping.take(listing, 6) === first]).toEqual([true, false]);
  first.release();
  expect(Grouping.take(listing, 5)).toBe(first);
  first.release();
  first.release();
  expect(Grouping.take(listing, 5)).not.toBe(first);
});

test("costly channels share each turn of the event loop, in order, and one that waits publishes once", () => {
  const [turns, published] = [[], []];
  let time = 0;
  const ticker = new Ticker({ now: () => time, defer: (turn) => turns.push(turn) });
  const channels = [..."abcde"].map((name) => ({
    publish() {
      time += 3;
      published.push(name);
    },
  }));
  for (const channel of [...channels, channels[4], channels[0]]) ticker.publishCostly(channel, 0);
  while (turns.length > 0) {
    published.push("|");
    turns.shift()();
  }
  expect(published.join("")).toBe("ab|cd|ea|");
});
