import { expect, test } from "vitest";
import { parseMessage } from "../../../src/sources/push/message.js";
import { servePublisher } from "../../support/publishers.js";

const parse = (fields) => parseMessage({ symbol: "X", ...fields }, "");
const WEEK = 7 * 86_400;

test.each([
  [{ bids: [[1e30, 1]] }, /price must be 0 or between/],
  [{ bids: [[1, "1.2345678901234567e-31"]] }, /amount must be 0 or between/],
  [{ bids: [[1, "1.2345678901234567e30"]] }, /amount must be 0 or between/],
  [{ bids: [[1, ["12345678901234567"]]] }, /amount must be a decimal number/],
  [{ trades: [[1, 1, "buy", 1, 1]] }, /must be \[price, amount, side, time\]/],
  [{ trades: [[1, 1, "BUY"]] }, /side must be "buy", "sell" or null/],
  [{ stale_after: WEEK + 1 }, /stale_after must be seconds/],
  [{ stale_after: -1 }, /stale_after must be seconds/],
])("%j is refused", (fields, cause) => expect(() => parse(fields)).toThrow(cause));

test("values at the bounds are taken", () => {
  const bids = [[1e-30, 9.99e29]];
  expect(parse({ bids, stale_after: WEEK })).toMatchObject({ bids: bids.flat(), staleAfter: WEEK });
});

test("null, as Python sends for None, is the same as a field left out", () => {
  expect(parse({ bids: null, asks: null, trades: null, seq: null, snapshot: null })).toEqual(parse({}));
});

test("as many refused first messages are remembered as there may be books, and the oldest is forgotten", async () => {
  const { publish } = await servePublisher("embedded", { limits: { maxPushedInstruments: 2 } });
  for (const symbol of ["A", "B", "C"]) await publish({ symbol, bids: [[100, -1]] });
  expect(await publish({ symbol: "A", bids: [[99, 1]] })).toBeUndefined();
  for (const symbol of ["B", "C"])
    expect(await publish({ symbol, bids: [[99, 1]] })).toMatchObject({ code: "sequence_gap" });
});
