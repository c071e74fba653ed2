import fc from "fast-check";
import { expect, test } from "vitest";
import { JsonWriter } from "../../src/formats/json-writer.js";

test("numbers are written as JavaScript writes them, and earlier frames stay intact", () => {
  const writer = new JsonWriter();
  const decimal = fc.tuple(fc.oneof(fc.integer(), fc.nat(2000), fc.maxSafeInteger()), fc.nat(9));
  const number = fc.oneof(
    decimal.map(([units, scale]) => Number(`${units}e-${scale}`)),
    fc.double({ noNaN: true }),
  );
  const lists = fc.sample(fc.array(number, { maxLength: 3000, size: "max" }), { seed: 1, numRuns: 60 });
  const frames = lists.map((list) => list.reduce((json, value) => json.number(value).ascii(" "), writer).take());
  const expected = lists.map((list) => list.map((value) => `${value} `).join(""));
  expect(frames.map((frame) => Buffer.from(frame).toString())).toEqual(expected);
});
