import { expect, test } from "vitest";
import { Quote } from "../../../../src/market/tape/quote.js";
import { dropAuctionTop } from "../../../../src/sources/brokers/india/decoding.js";

test.each([
  [-1, 101, [null, null, 101, 7]],
  [100, -1, [100, 5, null, null]],
])("of a best bid of %d and a best ask of %d, the auction's marker goes with its amount", (bid, ask, expected) => {
  const quote = Object.assign(new Quote(), { bidPrice: bid, bidAmount: 5, askPrice: ask, askAmount: 7 });
  dropAuctionTop(quote, { symbol: "NSE:X" });
  expect([quote.bidPrice, quote.bidAmount, quote.askPrice, quote.askAmount]).toEqual(expected);
});
