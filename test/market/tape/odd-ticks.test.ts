import { expect, test } from "vitest";
import { START, tapeRig } from "../../support/tape-rig.js";

test.each([null, 1000])("with volume %s throughout, a new price or a new second still makes a bar", (volume) => {
  const { feeds, quote, bars, amounts } = tapeRig();
  feeds[0].lastTrade(100, null, START, volume);
  feeds[0].lastTrade(101, null, START, volume);
  expect(quote().last_price).toBe(101);
  feeds[0].lastTrade(101, null, START + 1, volume);
  expect(bars()).toEqual([
    [START, 100, 101, 100, 101, 0],
    [START + 1, 101, 101, 101, 101, 0],
  ]);
  expect(amounts()).toEqual([]);
});

test.each([
  ["the newest trade's date just after it", 2, START],
  ["the clock's time after a lull", 600, START + 600],
])("a trade that is dated a year ahead gets %s", (_, seconds, time) => {
  const { feeds, clock, trades } = tapeRig();
  feeds[0].trade({ price: 100, amount: 1, side: null, time: START });
  clock.advance(seconds * 1000);
  feeds[0].trade({ price: 101, amount: 1, side: null, time: START + 365 * 86_400 });
  expect(trades.map((trade) => trade.time)).toEqual([START, time]);
});

test("a fall from a volume that was nowhere near 2^32 is a new baseline, not a wrap", () => {
  const { feeds, amounts } = tapeRig();
  for (const [second, volume] of [3e9, 1000, 1010, 1030].entries()) feeds[0].lastTrade(100, 1, START + second, volume);
  expect(amounts()).toEqual([10, 20]);
});
