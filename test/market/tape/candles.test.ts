import fc from "fast-check";
import { expect, test } from "vitest";
import { BarSeries } from "../../../src/market/tape/candles/bar-series.js";
import { RESOLUTIONS } from "../../../src/market/tape/candles/resolutions.js";
import { pack, unpack } from "../../../src/market/tape/candles/varint-packing.js";
import { INDIAN_HOURS } from "../../../src/sources/brokers/india/markets.js";

test.each([
  ["15s", "NSE", "2025-01-02T09:37:15+05:30"],
  ["5m", "NSE", "2025-01-02T09:35+05:30"],
  ["25m", "NSE", "2025-01-02T09:15+05:30"],
  ["1h", "NSE", "2025-01-02T09:15+05:30"],
  ["1h", "MCX", "2025-01-02T09:00+05:30"],
  ["1d", "NSE", "2025-01-02T00:00+05:30"],
  ["1w", "NSE", "2024-12-30T00:00+05:30"],
  ["1M", "NSE", "2025-01-01T00:00+05:30"],
  ["1h", "a market that never closes", "2025-01-02T04:00Z"],
  ["1w", "a market that never closes", "2024-12-30T00:00Z"],
])("09:37:23 in India is in the %s bar of %s from %s", (name, market, start) => {
  const { barStart } = RESOLUTIONS.find((resolution) => resolution.name === name);
  expect(barStart(Date.parse("2025-01-02T09:37:23+05:30") / 1000, INDIAN_HOURS[market]) * 1000).toBe(Date.parse(start));
});

test("packing loses nothing", () => {
  const cell = fc
    .tuple(fc.oneof(fc.integer(), fc.maxSafeInteger()), fc.nat(9))
    .map(([units, scale]) => +`${units}e-${scale}`);
  const property = fc.property(fc.array(fc.tuple(cell, cell), { maxLength: 4 }), (rows) => {
    expect(unpack(Uint8Array.from(pack(rows.flat(), 2)), 2)).toEqual(rows.flat());
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("the newest 400 bars equal those of the trades sorted by time, however late some came", () => {
  const arrivals = fc.sample(fc.tuple(fc.nat(400), fc.integer({ min: -500, max: 500 })), { seed: 1, numRuns: 6000 });
  const trades = arrivals.map(([lateness, cents], index) => ({
    time: 1e9 + (index - lateness) / 4,
    price: cents / 100,
  }));
  const series = new BarSeries();
  for (const { time, price } of trades) series.add(Math.floor(time), time, price, 2);
  const seconds = new Map();
  for (const { time, price } of trades.toSorted((a, b) => a.time - b.time)) {
    seconds.set(Math.floor(time), [...(seconds.get(Math.floor(time)) ?? []), price]);
  }
  const bars = [...seconds].map(([start, all]) => [
    start,
    all[0],
    Math.max(...all),
    Math.min(...all),
    all.at(-1),
    2 * all.length,
  ]);
  expect(series.all()).toEqual(bars.slice(-400));
  expect(series.timedAt(bars.at(-200)[0]).slice(0, 6)).toEqual(bars.at(-200));
});
