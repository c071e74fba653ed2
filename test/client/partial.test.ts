import { expect, test } from "vitest";
import { CANDLES } from "../../src/client/models.js";

test("a bar stays partial until a notification of that bar says otherwise", () => {
  const bar = (start) => [start, 1, 1, 1, 1, 1];
  let state = CANDLES.empty;
  const after = (notification) => {
    state = CANDLES.apply(state, { notification });
    return state.partial;
  };
  expect(after({ candles: [bar(0), bar(60)], partial: [0, 60] })).toEqual([0, 60]);
  expect(after({ candles: [bar(60)], partial: [60] })).toEqual([0, 60]);
  expect(after({ candles: [bar(120)] })).toEqual([0, 60]);
  expect(after({ candles: [bar(60)] })).toEqual([0]);
});
