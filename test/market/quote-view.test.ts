import { expect, test } from "vitest";
import { BID } from "../../src/market/book/levels.js";
import { START, tapeRig } from "../support/tape-rig.js";

test("there is no change on the day before there is a last price", () => {
  const { feeds, quote } = tapeRig();
  feeds[0].updateQuote().previousClose = 200;
  expect(quote()).toMatchObject({ change: null, change_percent: null });
  feeds[0].lastTrade(200.1, 1, START, null);
  expect(quote()).toMatchObject({ change: 0.1, change_percent: 0.05 });
});

test("a live quote shows the book's best bid only while the book is live, and then its own", () => {
  const { feeds, host, quote } = tapeRig();
  feeds[0].reviveQuote();
  Object.assign(feeds[0].updateQuote(), { bidPrice: 99, bidAmount: 7 });
  feeds[0].book().reset();
  feeds[0].book().set(BID, 100, 1);
  host.commit();
  expect(quote()).toMatchObject({ bid_price: 100, bid_amount: 1 });
  feeds[0].book().interrupt("disconnected");
  host.commit();
  expect(quote()).toMatchObject({ bid_price: 99, bid_amount: 7 });
});
