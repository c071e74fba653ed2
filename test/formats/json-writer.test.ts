import fc from "fast-check";
import { expect, test } from "vitest";
import { JsonWriter, Phrase } from "../../src/formats/json-writer.js";

test("numbers are written as JavaScript writes them, and earlier frames stay intact", () => {
  const writer = new JsonWriter();
  const decimal = fc.tuple(
    fc.oneof(
      fc.integer(),
      fc.nat(2000),
      fc.nat(1e9).map((n) => n * 2_147_483 + 1),
      fc.maxSafeInteger(),
    ),
    fc.nat(9),
  );
  const number = fc.oneof(
    decimal.map(([units, scale]) => Number(`${units}e-${scale}`)),
    fc.double({ noNaN: true }),
  );
  const lists = fc.sample(fc.array(number, { maxLength: 3000, size: "max" }), { seed: 1, numRuns: 60 });
  const frames = lists.map((list) => list.reduce((json, value) => json.number(value).text(" "), writer).take());
  const expected = lists.map((list) => list.map((value) => `${value} `).join(""));
  expect(frames.map((frame) => Buffer.from(frame).toString())).toEqual(expected);
});

test("phrases, text and rows of any length and alphabet give the same bytes as JSON.stringify", () => {
  const writer = new JsonWriter();
  const cell = fc.oneof(fc.integer(), fc.double({ noNaN: true, noDefaultInfinity: true }), fc.constant("1".repeat(49)));
  const rows = fc.array(fc.tuple(cell, cell, cell), { maxLength: 900, size: "max" });
  fc.assert(
    fc.property(fc.string({ unit: "grapheme" }), rows, (text, table) => {
      const frame = writer.phrase(new Phrase(text)).rows(table.flat(), 3).text(text).take();
      expect(Buffer.from(frame).toString()).toBe(text + JSON.stringify(table).slice(1, -1).replaceAll('"', "") + text);
    }),
    { seed: 1 },
  );
});
