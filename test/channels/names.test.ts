import { expect, test } from "vitest";
import { parseBookName } from "../../src/channels/names.js";

const parse = (name) => parseBookName(name, { find: (symbol) => symbol === "FUND.0" });

test.each([
  ["book.KCN/EUR.none.10.500ms", "KCN/EUR", 0, 10, 500],
  ["book.NSE:M&M.5.1000.60s", "NSE:M&M", 5, 1000, 60_000],
  ["book.NFO:ITC27FEB25412.5PE.none.all.raw", "NFO:ITC27FEB25412.5PE", 0, Infinity, 0],
  ["book.NFO:ITC27FEB25412.5PE.0.5.1.10ms", "NFO:ITC27FEB25412.5PE", 0.5, 1, 10],
  ["book.FUND.0.5.1.1s", "FUND.0", 5, 1, 1000],
  ["book.FUND.0.0.5.1.1s", "FUND.0", 0.5, 1, 1000],
  ["book.FUND.0_5.1.1s", "FUND", 0.5, 1, 1000],
  ["book.NEW.0.5_0.1.1s", "NEW.0", 5, 1, 1000],
  ["book.A.1_0.5.1.1s", "A.1_0", 5, 1, 1000],
  ["book.FUND.00000000000000000000.5.1.1s", "FUND", 0.5, 1, 1000],
  ["book.500325.5.1.1s", "500325", 5, 1, 1000],
])("%s", (name, symbol, grouping, depth, intervalMs) => {
  expect(parse(name)).toEqual({ symbol, grouping, depth, intervalMs });
});

test.each([
  ["book.X.none.10", /form/],
  ["trades.X.none.10.1s", /form/],
  ["book..none.10.1s", /no symbol/],
  ["book.X.0.10.1s", /grouping/],
  ["book.X.0_0.10.1s", /grouping/],
  ["book.X.1_.10.1s", /grouping/],
  ["book.X.-5.10.1s", /grouping/],
  ["book.X.none.0.1s", /depth/],
  ["book.X.none.1001.1s", /depth/],
  ["book.X.none.10.9ms", /interval/],
  ["book.X.none.10.61s", /interval/],
  ["book.X.none.10.500", /interval/],
])("%s is refused", (name, cause) => expect(() => parse(name)).toThrow(cause));
