import { expect, test } from "vitest";
import { CoinbaseDecoder, checkSequence } from "../../../src/sources/venues/coinbase/decoder.js";
import { coinbaseBook, coinbaseFrame } from "../../mocks/venues/coinbase.js";
import { bareContext } from "../../support/bare-context.js";
import { ids } from "../../support/dhan-list.js";
import { testMishaps } from "../../support/mishaps.js";
import { soon } from "../../support/soon.js";
import { serveUpstream } from "../../support/upstream-rig.js";

const channel = (n, depth = 5) => `book.COINBASE:C${n}-USD.none.${depth}.raw`;

test.each([
  ["the first message", undefined, 0, "apply"],
  ["a first message that is not 0, as nothing depends on those before", undefined, 3, "apply"],
  ["the next", 0, 1, "apply"],
  ["the same again", 7, 7, "repeat"],
  ["one left out", 7, 9, "gap"],
  ["an older one", 7, 6, "gap"],
  ["a count that starts again", 7, 0, "gap"],
])("judges %s", (_, last, number, verdict) => expect(checkSequence(last, number)).toBe(verdict));

const update = (levels) => coinbaseBook("update", "A-USD", levels, 1);
const error = (message) => JSON.stringify({ type: "error", message });
const BEFORE = [[99.5, 2]];
const badBook = (cause) => [
  ["malformed", expect.stringMatching(cause)],
  ["resync", "level2", "A-USD"],
];

test.each([
  ["a price in another spelling", update({ bids: [["99.50", "3"]] }), [[99.5, 3]], []],
  ["a removal", update({ bids: [["99.5", "0"]] }), [], []],
  ["an empty update", update({}), BEFORE, []],
  ["an amount of 17 digits", update({ bids: [[99.5, "123456789012.12345"]] }), [[99.5, "123456789012.12345"]], []],
  ["a second snapshot", coinbaseBook("snapshot", "A-USD", { bids: [[98, 1]] }, 1), [[98, 1]], []],
  ["another product", coinbaseBook("snapshot", "B-USD", { bids: [[98, 1]] }, 1), BEFORE, []],
  ["a new kind of message", '{"type":"notice"}', BEFORE, []],
  ["a negative amount", update({ bids: ids(2).map((n) => [n, 3 - 2 * n]) }), BEFORE, badBook(/negative/)],
  ["an unknown side", update({ bids: [[1, 1]] }).replace('"bid"', '"buy"'), BEFORE, badBook(/neither bid nor offer/)],
  ["the rate limit", error("rate limit exceeded"), BEFORE, [["throttled", expect.stringContaining("rate limit")]]],
  [
    "the limit on books",
    error("too many L2 streams requested in a single session"),
    BEFORE,
    [["disconnected", { reason: expect.stringContaining("--max-symbols-per-websocket"), refused: "load" }]],
  ],
])("decodes %s", (_, frame, bids, events) => {
  const [decoder, context] = [new CoinbaseDecoder(), bareContext(["A-USD"])];
  decoder.decode(coinbaseBook("snapshot", "A-USD", { bids: BEFORE }, 0), context);
  decoder.decode(frame, context);
  expect([context.read("A-USD", Infinity).bids.map((row) => row.slice(0, 2)), context.events]).toEqual([bids, events]);
  expect(context.feeds.get("A-USD").book().sourceTime).toBe(1_700_000_000.123456);
});

testMishaps("coinbase", {
  snapshot: (book) => coinbaseBook("snapshot", "C1-USD", book),
  update: (changes, _, peer) => coinbaseBook("update", "C1-USD", changes, peer.nextNumber++),
});

test("a heartbeat reveals a lost message, which spoils every book of the connection", async () => {
  const { client, mock, upstream, health } = await serveUpstream("coinbase");
  const books = await Promise.all([1, 2].map((n) => client.subscribe(channel(n))));
  await soon(mock.held).toEqual([[1, 2]]);
  for (const n of [1, 2]) mock.send(upstream.book(n, 100, 101));
  await client.until(() => books.every(({ stale }) => !stale));
  expect(mock.peers[0].channels.heartbeats).toEqual(["heartbeats"]);
  mock.peers[0].nextNumber++;
  mock.send(coinbaseFrame("heartbeats", [{ heartbeat_counter: 5 }]));
  await client.until(() => books.every(({ stale }) => stale));
  expect(books.map(({ staleReason }) => staleReason)).toEqual(["sequence_gap", "sequence_gap"]);
  expect((await health()).reason).toMatch(/message \d+ came after \d+/);
});

test("gives trades oldest first, once each and with the aggressor's side, and the day's figures", async () => {
  const { client, mock, upstream, server } = await serveUpstream("coinbase");
  const book = await client.subscribe(channel(1));
  await soon(mock.held).toEqual([[1]]);
  const row = (id, second, side) => ({
    product_id: "C1-USD",
    trade_id: `${id}`,
    price: `${100 + id}`,
    size: "0.5",
    side,
    time: `2023-11-14T22:13:${second}.25Z`,
  });
  const trades = (type, ...rows) => mock.send(coinbaseFrame("market_trades", [{ type, trades: rows }]));
  mock.send(upstream.book(1, 100, 101));
  trades("snapshot", row(8, 11, "BUY"), row(7, 10, "BUY"));
  trades("update", row(10, 12, "BUY"), row(9, 12, "SELL"), row(8, 11, "BUY"));
  // As after a drop, in which one trade was made.
  trades("snapshot", row(11, 13, "SELL"), row(10, 12, "BUY"), row(9, 12, "SELL"));
  const ticker = { product_id: "C1-USD", price: "110", price_percent_chg_24_h: "22.22222222222222" };
  const day = { volume_24_h: "12.5", low_24_h: "88", high_24_h: "112", low_52_w: "50", high_52_w: "150" };
  mock.send(coinbaseFrame("ticker", [{ type: "update", tickers: [{ ...ticker, ...day, best_bid: "1" }] }]));
  await mock.settled();
  await soon(() => book.trades.map((trade) => trade.slice(0, 4))).toEqual([
    [109, 0.5, "buy", 1_699_999_992.25],
    [110, 0.5, "sell", 1_699_999_992.25],
    [111, 0.5, "buy", 1_699_999_993.25],
  ]);
  const [quote, candles] = await Promise.all(
    ["quote.COINBASE:C1-USD.raw", "candles.COINBASE:C1-USD.1m"].map(client.follow),
  );
  expect(quote.frames[0].notification).toMatchObject({
    ...{ last_price: 111, previous_close: 90, volume: 12.5, low: 88, high: 112, low_52_week: 50, high_52_week: 150 },
    ...{ bid_price: 100, ask_price: 101, mark_price: null, funding_rate: null },
  });
  expect(candles.frames[0].notification.candles).toEqual([[1_699_999_980, 107, 111, 107, 111, 2.5]]);
  expect((await server.get("/healthz")).body.sources[0].decode_errors).toBe(0);
});

test("lists every page, without aliases and delisted products", async () => {
  const { server } = await serveUpstream("coinbase", { count: 3 });
  const instruments = (await server.get("/api/instruments")).body;
  expect(instruments.map(({ symbol }) => symbol)).toEqual(ids(3).map((n) => `COINBASE:C${n}-USD`));
  expect(instruments[0]).toMatchObject({ venue: "COINBASE", kind: "spot", amount_unit: "C1", tick_size: 0.01 });
});

test("keeps ten connections within the 8 messages a second that an address may send", async () => {
  const { client, mock, clock, health } = await serveUpstream("coinbase", { count: 160 });
  await client.ask({ action: "subscribe", channels: ids(160).map((n) => channel(n)), id: 1 });
  const isServed = ({ channels }) => Object.keys(channels).length === 4;
  await soon(async () => {
    await Promise.all(mock.peers.map(mock.settled));
    clock.advance(100);
    return mock.peers.filter(isServed).length;
  }).toBe(10);
  expect([mock.peers.map(({ channels }) => channels.ticker.length), (await health()).decode_errors]).toEqual([
    Array(10).fill(16),
    0,
  ]);
});

test("takes a snapshot of 5 MB whole", async () => {
  const { client, mock } = await serveUpstream("coinbase");
  const bids = ids(25_000).map((n) => [(8_000_000 - n * 7) / 100, (n * 12_347) / 1e8]);
  const asks = [...ids(24_999).map((n) => [(8_000_000 + n * 11) / 100, (n * 54_323) / 1e8]), [138_991_023.41, 1e-8]];
  const frame = coinbaseBook("snapshot", "C1-USD", {
    bids,
    asks: asks.map(([price, size]) => [price, size.toFixed(8)]),
  });
  expect(frame.length).toBeGreaterThan(5_100_000);
  const book = await client.subscribe(channel(1, "all"));
  await soon(mock.held).toEqual([[1]]);
  mock.send(frame);
  mock.send(coinbaseBook("update", "C1-USD", { bids: [[bids[0][0], 0]] }));
  await client.until(() => !book.stale && book.bids.length === 24_999);
  expect(JSON.stringify([book.bids, book.asks])).toBe(JSON.stringify([bids.slice(1), asks]));
});

test("has room for 516 products, and stays ready and quiet while it paces their connections", async () => {
  const { client, mock, clock, server, lines, upstream } = await serveUpstream("coinbase", { count: 516 });
  const book = await client.subscribe(channel(1));
  await soon(mock.held).toEqual([[1]]);
  mock.send(upstream.book(1, 100, 101));
  await client.until(() => !book.stale);
  const channels = ids(515).map((n) => channel(n + 1));
  expect((await client.ask({ action: "subscribe", channels, id: 1 })).result?.length).toBe(515);
  const statuses = new Set();
  while (mock.connections < 33) {
    statuses.add((await server.get("/readyz")).status);
    await mock.pass(clock, 1000);
  }
  expect([[...statuses], lines.filter((line) => JSON.parse(line).level >= 40)]).toEqual([[200], []]);
});
