import { expect, test } from "vitest";
import { ASK, BID } from "../../src/market/book/levels.js";
import { scratchFolder } from "../support/cli.js";
import { randomIntegers } from "../support/random.js";
import { pathsIn, rowsOf, tardisBooks } from "../support/tardis-reader.js";
import { levelsOf, record } from "./rig.js";

test("a book whose rows are written a page at a time reads back as it was after each message", async () => {
  const folder = scratchFolder();
  const { source, recorder, history, pass } = await record(folder);
  const [book, random] = [source.host.feed({ symbol: "X" }).book(), randomIntegers(5)];
  const [expected, moments] = [[], []];
  let sides = [];
  function change(count, isSnapshot) {
    if (isSnapshot) {
      book.reset();
      sides = [new Map(), new Map()];
    }
    for (let made = 0; made < count; made++) {
      const [isAsk, distance, amount] = [
        random(0, 1),
        random(1, 20_000),
        made === 0 ? 9 + expected.length : random(0, 3),
      ];
      const price = 50_000 + (isAsk ? distance : -distance);
      book.set(isAsk ? ASK : BID, price, amount);
      if (amount) sides[isAsk].set(price, amount);
      else sides[isAsk].delete(price);
    }
    source.host.commit();
    expected.push(sides.map((side, isAsk) => [...side].sort(([a], [b]) => (isAsk ? a - b : b - a))));
  }
  // Each group lands in one frame of the journal, with small messages between the large ones.
  for (const group of [[15_000, -3, -9000, -2], [15_000, -1], [20, 12_000], [0], [9000]]) {
    for (const count of group) change(Math.abs(count), count >= 0);
    moments.push([await pass(), expected.at(-1)]);
  }
  for (const [time, levels] of moments) {
    const { bids, asks } = await history.bookAt("X", time);
    expect([levelsOf(bids), levelsOf(asks)]).toEqual(levels);
  }
  await recorder.stop();
  const books = [...tardisBooks(rowsOf(...pathsIn(folder, "book")))].map(({ bids, asks }) => [bids, asks]);
  // The recording ends with a snapshot of the last book.
  expect(books).toEqual([...expected, expected.at(-1)]);
});

test("many changes to a very deep book count as their own size, and not as the book's", async () => {
  const { recorder, churn, pass } = await record(scratchFolder());
  churn(100_000, 1);
  await pass();
  for (let amount = 2; amount < 40; amount++) churn(2100, amount);
  await pass();
  expect(recorder.fault).toBeUndefined();
});
