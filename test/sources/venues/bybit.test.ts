import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { BybitDecoder, checkSequence } from "../../../src/sources/venues/bybit/decoder.js";
import { listOfCategory } from "../../../src/sources/venues/bybit/instruments.js";
import { bybitBook, bybitData, bybitLinear } from "../../mocks/venues/bybit.js";
import { bareContext } from "../../support/bare-context.js";
import { serveBroker } from "../../support/broker-server.js";
import { testMishaps } from "../../support/mishaps.js";
import { hasRecordings, recording } from "../../support/prerequisites.js";
import { soon } from "../../support/soon.js";
import { mockUpstream, serveUpstream } from "../../support/upstream-rig.js";

const delta = (u, seq) => ({ isSnapshot: false, u, seq });
const snapshot = (u, seq) => ({ isSnapshot: true, u, seq });

test.each([
  ["the first snapshot", undefined, snapshot(50, 900), "replace"],
  ["a delta before it", undefined, delta(50, 900), "skip"],
  ["the next delta", snapshot(50, 900), delta(51, 977), "apply"],
  ["a loss", delta(50, 900), delta(52, 977), "gap"],
  ["an older delta", delta(50, 900), delta(49, 880), "gap"],
  ["a repeat", delta(50, 900), delta(50, 900), "skip"],
  ["another delta with the same id", delta(50, 900), delta(50, 977), "gap"],
  ["a later snapshot", delta(50, 900), snapshot(80, 977), "replace"],
  ["a snapshot with the same id", delta(50, 900), snapshot(50, 900), "replace"],
  ["a later snapshot with a lower id", delta(50, 900), snapshot(7, 977), "replace"],
  ["a snapshot that a delta overtook", delta(50, 900), snapshot(49, 880), "gap"],
  ["a restart", delta(50, 900), snapshot(1, 3), "replace"],
  ["a restart marked as a delta", delta(50, 900), delta(1, 977), "replace"],
  ["the delta after a restart", snapshot(1, 3), delta(2, 9), "apply"],
])("the sequence: %s", (_, last, next, verdict) => expect(checkSequence(last, next)).toBe(verdict));

function decode(...frames) {
  const context = bareContext(["X"]);
  const decoder = new BybitDecoder(50);
  for (const frame of frames) decoder.decode(typeof frame === "string" ? frame : JSON.stringify(frame), context);
  return { ...context, reports: context.events.map(([name]) => name) };
}

test.each([
  ["a delta adds to", bybitBook("X", "delta", { bids: [[8, 2]] }, 6), [9, 8], []],
  ["a snapshot replaces", bybitBook("X", "snapshot", { bids: [[8, 2]] }, 60), [8], []],
  ["a restart replaces", bybitBook("X", "delta", { bids: [[8, 2]] }, 1), [8], []],
  ["another spelling of a price deletes from", bybitBook("X", "delta", { bids: [["9.00", "0.0"]] }, 6), [], []],
  [
    "a half-readable delta leaves",
    bybitBook("X", "delta", { bids: [[8, 2]], asks: [["?", 1]] }, 6),
    [9],
    ["malformed", "resync"],
  ],
])("%s the book", (_, frame, prices, reports) => {
  const context = decode(bybitBook("X", "snapshot", { bids: [[9, 1]] }, 5), frame);
  expect([context.read("X", 50).bids.map(([price]) => price), context.reports]).toEqual([prices, reports]);
  expect(context.feeds.get("X").book(50).sourceTime).toBe(1700000000.123);
});

test.each([
  ["ping", true, "pong", []],
  ["subscribe", false, "error:already subscribed,topic:tickers.X", []],
  ["subscribe", false, "error:handler not found,topic:tickers.X", ["refused"]],
  ["subscribe", false, "Invalid symbol :[tickers.X]", ["refused"]],
  ["subscribe", false, "internal error", ["malformed"]],
])("the answer %s, %s, %s is reported as %j", (op, success, ret_msg, reports) => {
  expect(decode({ op, success, ret_msg, req_id: "tickers.X" }).reports).toEqual(reports);
});

test("spot's quote takes its bid and ask from level 1, and shows no index", () => {
  const top = bybitBook("X", "snapshot", { bids: [[9, 1]] }, 5, 1);
  const ticker = bybitData("tickers.X", "snapshot", { lastPrice: "9.5", usdIndexPrice: "9.4" });
  expect(decode(top, ticker).read("X", 50).quote).toEqual({ lastPrice: 9.5, bidPrice: 9, bidAmount: 1 });
});

for (const name of ["bybit", "bybit-linear"])
  testMishaps(name, {
    snapshot: (book, step) => bybitBook("C1USDT", "snapshot", book, 100 + step),
    update: (changes, step) => bybitBook("C1USDT", "delta", changes, 100 + step),
  });

test("a ticker's changes keep its other fields, and after a lost frame it waits for a new snapshot", async () => {
  const { client, mock } = await serveUpstream("bybit-linear");
  const quote = await client.follow("quote.BYBIT-LINEAR:C1USDT.raw");
  await soon(() => mock.peers[0]?.topics).toContain("publicTrade.C1USDT");
  const ticker = (type, data) => mock.send(bybitData("tickers.C1USDT", type, data));
  const funding = { fundingRate: "-0.000212", nextFundingTime: "1673280000000" };
  ticker("snapshot", { ...funding, markPrice: "100", indexPrice: "99.5", bid1Price: "99", bid1Size: "2" });
  ticker("delta", { markPrice: "101", bid1Size: "3" });
  await client.until(() => quote.latest.mark_price === 101);
  expect(quote.latest).toMatchObject({ index_price: 99.5, funding_rate: -0.000212, next_funding_time: 1673280000 });
  expect(quote.latest).toMatchObject({ bid_price: 99, bid_amount: 3 });

  mock.send('{"topic":"tickers.C1');
  ticker("delta", { markPrice: "102" });
  await soon(() => mock.peers[0].requests.filter((text) => text.includes("tickers")).length).toBe(3);
  await client.until(() => quote.staleReason === "bad_message");
  ticker("snapshot", { markPrice: "103", fundingRate: "" });
  await client.until(() => !quote.stale);
  expect(quote.latest).toMatchObject({ mark_price: 103, funding_rate: null });
  expect(quote.frames.map(({ notification }) => notification.mark_price)).not.toContain(102);
});

test("trades reach the book and the candles once each, without block trades", async () => {
  const { client, mock, clock, upstream } = await serveUpstream("bybit");
  const book = await client.subscribe("book.BYBIT:C1USDT.none.5.raw");
  await soon(mock.held).toEqual([[1]]);
  const trade = (i, p, S, BT = false) => ({ T: clock.now(), i, p, v: "2", S, BT });
  const rows = [trade("a", "9", "Buy"), trade("b", "9", "Buy"), trade("c", "50", "Buy", true), trade("d", "8", "Sell")];
  for (const data of [rows, rows]) mock.send(bybitData("publicTrade.C1USDT", "snapshot", data));
  mock.send(upstream.book(1, 9, 10));
  await client.until(() => !book.stale);
  expect(book.trades.map((row) => row.slice(0, 3).join())).toEqual(["9,2,buy", "9,2,buy", "8,2,sell"]);
  const { bars } = await client.follow("candles.BYBIT:C1USDT.1m");
  expect(bars.map((bar) => bar.slice(1, 6))).toEqual([[9, 9, 8, 8, 6]]);
});

test("a deep book comes on a second connection, and a gap in it leaves the best 50 levels live", async () => {
  const { client, mock, upstream } = await serveUpstream("bybit");
  const book = await client.subscribe("book.BYBIT:C1USDT.none.500.raw");
  await soon(mock.held).toEqual([[1], [1]]);
  const [base, deep] = [50, 1000].map((depth) =>
    mock.peers.find(({ topics }) => topics.has(`orderbook.${depth}.C1USDT`)),
  );
  const bids = Array.from({ length: 1000 }, (_, rank) => [2000 - rank, 1]);
  base.send(upstream.book(1, 2000, 2001));
  deep.send(bybitBook("C1USDT", "snapshot", { bids }, 5, 1000));
  await client.until(() => book.bids.length === 500);
  deep.send(bybitBook("C1USDT", "delta", {}, 7, 1000));
  await client.until(() => book.sourceDepth === 50 && book.bids.length === 1 && !book.stale);
  await soon(() => deep.requests.map((text) => JSON.parse(text).op)).toEqual(["subscribe", "unsubscribe", "subscribe"]);
});

describe("the list", () => {
  test("is read to its last page", async () => {
    const { server, mock } = await serveUpstream("bybit-linear", { count: 2001 });
    const { catalog } = server.sources[0];
    expect([catalog.size, mock.fetched.length]).toEqual([2001, 4]);
    expect(catalog.find("BYBIT-LINEAR:C2001USDT")).toMatchObject({
      kind: "perpetual",
      amountUnit: "C2001",
      lotSize: 0.001,
    });
  });

  test.each([
    [
      { contractType: "LinearFutures", deliveryTime: "1798185600000" },
      { kind: "future", expiresAt: 1798185600 },
    ],
    [
      { contractType: "LinearPerpetual", deliveryTime: "0" },
      { kind: "perpetual", expiresAt: undefined },
    ],
    [{ status: "PreLaunch" }, undefined],
  ])("gives %j as %j", (row, terms) => {
    const instrument = listOfCategory("linear").read({ symbol: "X", status: "Trading", ...row });
    expect(instrument).toEqual(terms && expect.objectContaining(terms));
  });

  test("has pre-market contracts, which are halted until their continuous trading", async () => {
    for (const [phase, reason] of [
      ["CallAuction", "halted"],
      ["ContinuousTrading", "no_data"],
    ]) {
      const prepare = (mock) => Object.assign(mock, { phase }).halted.add(1);
      const { client } = await serveUpstream("bybit-linear", { prepare });
      expect((await client.subscribe("book.BYBIT-LINEAR:C1USDT.none.5.raw")).staleReason).toBe(reason);
    }
  });

  test("is not needed where REST is blocked, and one bad name costs no other", async () => {
    const mock = await mockUpstream({ ...bybitLinear, rest: () => new Response("", { status: 403 }) }, 5);
    const { client, health } = await serveBroker(bybitLinear.create, mock);
    const channels = ["BYBIT-LINEAR:NOPE", "BYBIT:C2USDT", "BYBIT-LINEAR:C1USDT"].map(
      (name) => `book.${name}.none.5.raw`,
    );
    client.send({ action: "subscribe", channels });
    await soon(mock.held).toEqual([[1]]);
    const refused = () => client.replies.flatMap(({ error, channel }) => (error ? channel : []));
    await soon(() => refused().sort()).toEqual(channels.slice(0, 2));
    expect((await health()).list_faults.join()).toContain("regional block");
  });
});

test.runIf(hasRecordings())("a client holds the level that each of Bybit's 2,354 recorded frames leaves", async () => {
  const text = String(gunzipSync(readFileSync(recording("venues/bybit/frames-level1.jsonl.gz"))));
  const lines = text.split("\n").filter((line) => line.includes('"topic"'));
  const { client, mock } = await serveUpstream("bybit-linear");
  const book = await client.subscribe("book.BYBIT-LINEAR:C1USDT.none.50.raw");
  await soon(mock.held).toEqual([[1]]);
  // Level 1 has one level a side, so the last that a frame set must be all that the client holds.
  const top = {};
  for (const line of lines) {
    const { data } = JSON.parse(line);
    for (const side of ["b", "a"]) top[side] = data[side].find(([, amount]) => amount > 0)?.map(Number) ?? top[side];
    // Level 1 then came as deeper books do today.
    mock.send(line.replace("orderbook.1.BTCUSDT", "orderbook.50.C1USDT"));
    await client.until(() => !book.stale && `${book.bids} ${book.asks}` === `${top.b} ${top.a}`);
  }
  expect([lines.length, book.frames.filter(({ stale }) => stale).length]).toEqual([2354, 1]);
});

test.each([
  [{ openInterest: "300.5", singleOpenInterest: "150.2" }, 150.2],
  [{ openInterest: "300.5" }, 150.25],
])("open interest counts one side of %j", (ticker, expected) =>
  expect(decode(bybitData("tickers.X", "snapshot", ticker)).read("X", 50).quote.openInterest).toBe(expected),
);
