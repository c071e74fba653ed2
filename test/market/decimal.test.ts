import fc from "fast-check";
import { expect, test } from "vitest";
import { ceilToMultiple, ExactSum, parseDecimal } from "../../src/market/decimal.js";

test.each([
  ["8442.65000000", 8442.65],
  ["1e-7", 0.0000001],
  ["-0", 0],
  ["123456789012345", 123456789012345],
  ["0.000000000123456789012345", 1.23456789012345e-10],
  [1e20, 1e20],
])("%s is held as %s", (input, value) => expect(parseDecimal(input)).toBe(value));

test.each([
  ["1.0000000000000001", /significant digits/],
  [0.1 + 0.2, /significant digits/],
  ["1e-400", /between/],
  ["1e400", /between/],
  ...["", " 1", "0x10", "1,5", "NaN", Number.NaN, Infinity, null, true].map((input) => [input, /decimal number/]),
])("%s is refused", (input, cause) => expect(() => parseDecimal(input)).toThrow(cause));

test.each([
  [[0.1, 0.2], 0.3],
  [[123456789.5, 0.00000001], "123456789.50000001"],
  [[1e20, 0.5, -1e20], 0.5],
  [[], 0],
])("%j adds up to %s", (terms, total) => {
  expect(terms.reduce((sum, term) => sum.add(term), new ExactSum()).value).toBe(total);
});

test("sums agree with integer arithmetic", () => {
  const terms = fc.array(fc.tuple(fc.bigInt(-(10n ** 15n) + 1n, 10n ** 15n - 1n), fc.integer({ min: 0, max: 12 })));
  const property = fc.property(terms, (list) => {
    const sum = list.reduce((total, [units, scale]) => total.add(Number(`${units}e-${scale}`)), new ExactSum());
    const exact = list.reduce((total, [units, scale]) => total + units * 10n ** BigInt(12 - scale), 0n);
    expect(Number(sum.value)).toBe(Number(`${exact}e-12`));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each([
  [0.3, 0.1, 0.3],
  [100.01, 0.5, 100.5],
  [-100.01, 0.5, -100],
  [-0.2, 5, 0],
  [1.5e20, 1e20, 2e20],
])("%s rounds up to a multiple of %s as %s", (value, step, up) => expect(ceilToMultiple(value, step)).toBe(up));

// In each, the value or the step is 10^15 or more units of the finer of the two.
test.each([
  [1e20, 1e20, 1e20],
  [-1.5e20, 1e20, -1e20],
  [-2e20, 1e20, -2e20],
  [0, 1e20, 0],
  [0.00000001, 1e8, 1e8],
  [-0.00000001, 1e8, 0],
  [100_000_000, 0.00000005, 100_000_000],
  [1e-25, 2e-25, 2e-25],
])("%s rounds up to a wide multiple of %s as %s", (value, step, up) => expect(ceilToMultiple(value, step)).toBe(up));
