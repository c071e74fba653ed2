import { expect, test } from "vitest";
import { fromPieces, toPieces } from "../../src/runtime/pieces.js";
import { atOnce } from "../../src/runtime/work.js";

test("a large value crosses in small pieces, and arrives as it was", () => {
  const rows = Array.from({ length: 9000 }, (_, index) => ({ price: String(index), cells: [index, null] }));
  const named = Object.fromEntries(rows.map((row) => [`k${row.price}`, row]));
  const text = JSON.stringify([1, { events: [{ rows, after: "x" }, []], named, odd: rows }, {}]);
  const value = JSON.parse(text.replace('"odd"', '"__proto__"'));
  const pieces = [...toPieces(value)];
  expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(text.length / 20);
  expect(JSON.stringify(atOnce(fromPieces(pieces)))).toBe(JSON.stringify(value));
});

test.each([[undefined], ["text"], [new Float64Array([0.1, 2])], [[]]])("%s crosses whole", (value) => {
  expect(atOnce(fromPieces([...toPieces(value)]))).toEqual(value);
});
