import { expect, test } from "vitest";
import { longAmount } from "../../src/market/decimal.js";

test.each([
  ["123456789012345678", "123456789012345678"],
  ["12345678901.23456780", "12345678901.2345678"],
  ["1.50000000000000000", 1.5],
  ["123456789012345", undefined],
  ["-123456789012345678", undefined],
  ["123456789012345678 ", undefined],
])("the long amount in %j is %j", (text, amount) => expect(longAmount(text)).toBe(amount));
