import { expect, test } from "vitest";
import { parseTime } from "../../src/formats/times.js";

test.each([
  ["1700000000.25", 1_700_000_000.25],
  ["2023-11-14T22:13:20Z", 1_700_000_000],
  ["2023-11-14 22:13:20,123456", 1_700_000_000.123456],
  ["2023-11-15T03:43:20+05:30", 1_700_000_000],
  ["2023-11-15T03:43:20 0530", 1_700_000_000],
  ["2023-11-14T17:13-05", 1_699_999_980],
  ["2023-11-14", 1_699_920_000],
])("%s is a time", (text, seconds) => expect(parseTime(text)).toBe(seconds));

test.each(["", "now", "-1", "1e9", "2023-02-30", "2023-11-14T25:00", "14/11/2023"])("%j is no time", (text) =>
  expect(() => parseTime(text)).toThrow("ISO 8601"),
);

test("milliseconds are named as the mistake", () => expect(() => parseTime("1700000000000")).toThrow("milliseconds"));
