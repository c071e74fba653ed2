import { expect, test } from "vitest";
import { hasExpired, isTradingAt, symbolFault } from "../../../src/market/instruments/instrument.js";
import { INDIAN_HOURS } from "../../../src/sources/brokers/india/markets.js";

test.each([
  ["Friday before the open", "2025-01-03T09:14:59", false],
  ["Friday at the open", "2025-01-03T09:15:00", true],
  ["Friday before the close", "2025-01-03T15:29:59", true],
  ["Friday at the close", "2025-01-03T15:30:00", false],
  ["Saturday", "2025-01-04T10:00:00", false],
  ["Sunday", "2025-01-05T10:00:00", false],
  ["Monday", "2025-01-06T10:00:00", true],
])("NSE on %s (%s) is trading: %s", (_, local, isTrading) => {
  expect(isTradingAt(Date.parse(`${local}+05:30`) / 1000, INDIAN_HOURS.NSE)).toBe(isTrading);
});

test("a contract has expired from its moment on, and an instrument with none never does", () => {
  const contract = { symbol: "X", expiresAt: 100 };
  expect([hasExpired(contract, 99), hasExpired(contract, 100)]).toEqual([false, true]);
  expect(hasExpired({ symbol: "X" }, 1e10)).toBe(false);
});

test.each([
  ["", /empty/],
  ["X".repeat(129), /longer than 128/],
  ["A\nB", /control character/],
  ["A\uFFFD", /UTF-8/],
  ["A ", /space/],
])("a symbol that cannot name an instrument is told why (%#)", (symbol, cause) => {
  expect(symbolFault(symbol)).toMatch(cause);
});
