import { expect, test } from "vitest";
import { DeribitDecoder } from "../../../src/sources/venues/deribit/decoder.js";
import { readInstruments } from "../../../src/sources/venues/deribit/instruments.js";
import { deribit, deribitBook, deribitFrame, perpetual } from "../../mocks/venues/deribit.js";
import { bareContext } from "../../support/bare-context.js";
import { serveBroker } from "../../support/broker-server.js";
import { testMishaps } from "../../support/mishaps.js";
import { soon } from "../../support/soon.js";
import { mockUpstream, serveUpstream } from "../../support/upstream-rig.js";

const BEFORE = [[99.5, 2]];
const change = (bids, id = 130, previous = 100) => deribitBook("A", { bids }, id, previous);
const GAP = [["resync", "book", "A", "sequence_gap"]];
const badBook = (cause) => [
  ["malformed", expect.stringMatching(cause)],
  ["resync", "book", "A"],
];

test.each([
  ["a change whose id jumps", [change([[99.5, 3]])], [[99.5, 3]], []],
  ["the removal of a side's last level", [change([[99.5, 0]])], [], []],
  ["a number with an exponent", [change([[99.5, 7]]).replace(",7]", ",1.0e6]")], [[99.5, 1e6]], []],
  ["a combination's negative price", [deribitBook("A", { bids: [[-12.5, 1]] }, 200)], [[-12.5, 1]], []],
  ["a repeat", [change([[99.5, 3]]), change([[99.5, 3]])], [[99.5, 3]], []],
  ["a lost change, and what follows it", [change([[1, 1]], 150, 130), change([[2, 1]], 160, 150)], BEFORE, GAP],
  ["an older change", [change([[1, 1]], 90, 80)], BEFORE, GAP],
  ["a snapshot with a lower id", [deribitBook("A", {}, 5), change([[1, 1]], 6, 5)], [[1, 1]], []],
  ["a change with no link", [change([[1, 1]], 130, null)], BEFORE, badBook(/id/)],
  ["a missing side", [change([[1, 1]]).replace(',"asks":[]', "")], BEFORE, badBook(/side/)],
  ["a plain heartbeat", ['{"method":"heartbeat","params":{"type":"heartbeat"}}'], BEFORE, []],
  [
    "a heartbeat that wants an answer",
    ['{"method":"heartbeat","params":{"type":"test_request"}}'],
    BEFORE,
    [["send", expect.stringContaining('"method":"public/test"')]],
  ],
  [
    "a spent allowance",
    ['{"id":1,"error":{"code":10028,"message":"too_many_requests"}}'],
    BEFORE,
    [["disconnected", { reason: expect.stringContaining("too_many_requests"), refused: "load" }]],
  ],
])("decodes %s", (_, frames, bids, events) => {
  const [decoder, context] = [new DeribitDecoder(), bareContext(["A"])];
  for (const frame of [deribitBook("A", { bids: BEFORE }, 100), ...frames]) decoder.decode(frame, context);
  expect([context.read("A", Infinity).bids.map((row) => row.slice(0, 2)), context.events]).toEqual([bids, events]);
});

testMishaps("deribit", {
  snapshot: (book, step) => deribitBook("C1-PERPETUAL", book, 1000 + step * 7),
  update: (changes, step) => deribitBook("C1-PERPETUAL", changes, 1000 + step * 7, 993 + step * 7),
});

const DATED = { settlement_period: "month", expiration_timestamp: 1_798_185_600_000 };
const OPTION = { ...DATED, kind: "option", quote_currency: "C1", strike: 0.625, option_type: "put", contract_size: 1 };

test.each([
  ["an inverse perpetual", {}, { kind: "perpetual", amountUnit: "USD", contractSize: 10, expiresAt: undefined }],
  ["a linear perpetual", { quote_currency: "USDC" }, { kind: "perpetual", amountUnit: "C1", contractUnit: "C1" }],
  ["a future", DATED, { kind: "future", amountUnit: "USD", contractUnit: "USD", expiresAt: 1_798_185_600 }],
  ["an option", OPTION, { kind: "option", amountUnit: "C1", strike: 0.625, optionType: "put" }],
  ["a spread of futures", { ...DATED, kind: "future_combo" }, { kind: "combination", amountUnit: "USD" }],
  ["a spot pair", { kind: "spot", settlement_period: undefined }, { amountUnit: "C1", expiresAt: undefined }],
])("lists %s", (_, row, instrument) => {
  const result = [
    { ...perpetual(1), ...row },
    { ...perpetual(2), is_active: false },
  ];
  expect([...readInstruments({ result })]).toMatchObject([
    { venue: "DERIBIT", tickSize: 0.5, lotSize: 10, ...instrument },
    { isHalted: true },
  ]);
});

test("asks for a strike with a decimal point in Deribit's own spelling, and for heartbeats", async () => {
  const name = "XRP_USDC-25DEC26-0d625-P";
  const mock = await mockUpstream(deribit);
  mock.rows = [{ ...perpetual(1), ...OPTION, instrument_name: name }];
  const { client } = await serveBroker(deribit.create, mock);
  const book = await client.subscribe(`book.DERIBIT:${name}.none.5.raw`);
  await soon(() => mock.held().length).toBe(1);
  expect(mock.peers.at(-1).requests.slice(0, 2).map(JSON.parse)).toMatchObject([
    { method: "public/set_heartbeat", params: { interval: 10 } },
    { method: "public/subscribe", params: { channels: [`book.${name}.100ms`] } },
  ]);
  mock.send(deribitBook(name, { asks: [[0.001, 274]] }, 1));
  await client.until(() => !book.stale);
  expect([book.bids, book.asks]).toEqual([[], [[0.001, 274]]]);
});

async function servePerpetual() {
  const rig = await serveUpstream("deribit");
  const book = await rig.client.subscribe("book.DERIBIT:C1-PERPETUAL.none.5.raw");
  await soon(rig.mock.held).toEqual([[1]]);
  rig.mock.send(deribit.book(1, 100, 101));
  await rig.client.until(() => !book.stale);
  return { ...rig, book, send: (mode, data) => rig.mock.send(deribitFrame(mode, "C1-PERPETUAL", data)) };
}

test("gives each trade on the book once, candles, and a quote with mark, index and funding", async () => {
  const { client, mock, book, send } = await servePerpetual();
  const row = (id, direction) => ({ trade_id: `C1-${id}`, price: 100 + id, amount: 10, direction, timestamp: 17e11 });
  send("trades", [row(1, "buy"), row(2, "sell"), { ...row(9, "buy"), block_trade_id: "BLOCK-1" }]);
  send("trades", [row(2, "sell")]);
  send("ticker", {
    ...{ state: "open", last_price: 102, mark_price: 100.51, index_price: 100.42, open_interest: 5000 },
    ...{ current_funding: -0.00002, funding_8h: 0.0001, min_price: 97, max_price: 104 },
    stats: { volume: 30, volume_usd: 3000, low: 89, high: 103, price_change: 13.3333 },
  });
  await mock.settled();
  const [quote, candles] = await Promise.all(
    ["quote.DERIBIT:C1-PERPETUAL.raw", "candles.DERIBIT:C1-PERPETUAL.1m"].map(client.follow),
  );
  expect(quote.frames[0].notification).toMatchObject({
    ...{ last_price: 102, previous_close: 90, volume: 3000, low: 89, high: 103, open_interest: 5000, lower_band: 97 },
    ...{ mark_price: 100.51, index_price: 100.42, funding_rate: -0.00002, next_funding_time: null },
  });
  expect(candles.frames[0].notification.candles).toEqual([[1_699_999_980, 101, 102, 101, 102, 20]]);
  await soon(() => book.trades.map((trade) => trade.slice(0, 4))).toEqual([
    [101, 10, "buy", 17e8],
    [102, 10, "sell", 17e8],
  ]);
});

test("a halted instrument is stale until it opens and has a new snapshot, and a locked one stays live", async () => {
  const { client, mock, book, send } = await servePerpetual();
  const { awaitsSnapshot } = mock.peers.at(-1);
  awaitsSnapshot.clear();
  send("ticker", { state: "locked" });
  mock.send(deribit.book(1, 90, 91));
  await client.until(() => !book.stale && book.bids[0][0] === 90);
  send("ticker", { state: "halted" });
  await client.until(() => book.staleReason === "halted");
  send("ticker", { state: "open" });
  await soon(() => awaitsSnapshot.has(1)).toBe(true);
  expect(book.stale).toBe(true);
  mock.send(deribit.book(1, 80, 81));
  await client.until(() => !book.stale && book.bids[0][0] === 80);
});

test("takes the last price from the ticker after a drop, in which trades were missed", async () => {
  const { client, mock, clock, book, send } = await servePerpetual();
  const quote = await client.follow("quote.DERIBIT:C1-PERPETUAL.raw");
  const shown = () => Object.assign({}, ...quote.frames.map(({ notification }) => notification));
  send("ticker", { last_price: 100 });
  send("trades", [{ trade_id: "1", price: 101, amount: 10, direction: "buy", timestamp: 17e11 }]);
  send("ticker", { last_price: 100, mark_price: 5 });
  await soon(shown).toMatchObject({ last_price: 101, last_amount: 10, mark_price: 5 });
  mock.peers.at(-1).socket.terminate();
  await client.until(() => book.stale);
  clock.advance(750);
  await soon(mock.held).toEqual([[1]]);
  send("ticker", { last_price: 105 });
  await soon(shown).toMatchObject({ last_price: 105, last_amount: null, last_time: null });
});

test("asks for no trades of a spot pair that is routed to Coinbase", async () => {
  const rows = [{ ...perpetual(1), instrument_name: "C1_USDC", kind: "spot", is_cbe_routed: true, is_csr: true }];
  const { client, mock } = await serveUpstream("deribit", { prepare: (mock) => Object.assign(mock, { rows }) });
  await client.subscribe("book.DERIBIT:C1_USDC.none.5.raw");
  await soon(mock.held).toEqual([[1]]);
  await mock.settled();
  const channels = mock.peers.at(-1).requests.flatMap((request) => JSON.parse(request).params.channels ?? []);
  expect(channels).toEqual(["book.C1_USDC.100ms", "ticker.C1_USDC.100ms"]);
});
