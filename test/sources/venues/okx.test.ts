import { readFileSync } from "node:fs";
import { crc32, gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { OkxDecoder } from "../../../src/sources/venues/okx/decoder.js";
import { OKX_LIST } from "../../../src/sources/venues/okx/instruments.js";
import { okx, okxBook, okxData } from "../../mocks/venues/okx.js";
import { bareContext } from "../../support/bare-context.js";
import { serveBroker } from "../../support/broker-server.js";
import { testMishaps } from "../../support/mishaps.js";
import { hasRecordings, recording } from "../../support/prerequisites.js";
import { soon } from "../../support/soon.js";
import { mockUpstream, serveUpstream } from "../../support/upstream-rig.js";

function decode(...frames) {
  const context = bareContext(["X"]);
  const decoder = new OkxDecoder(new Map());
  for (const frame of frames) decoder.decode(typeof frame === "string" ? frame : JSON.stringify(frame), context);
  return context;
}

describe("the sequence", () => {
  const GAP = [["resync", "book", "X", "sequence_gap"]];
  // Messages are `prevSeqId>seqId`, and each sets the bid's amount to its own place among them.
  test.each([
    ["ids that jump, stand and fall, as in OKX's documentation", "-1>10 10>15 15>15 15>3 3>5", 5, []],
    ["an id of 0", "-1>0 0>4", 2, []],
    ["an update before the snapshot", "5>10 -1>10", 2, []],
    ["a new snapshot", "-1>10 10>15 -1>4 4>6", 4, []],
    ["a repeat", "-1>10 10>15 10>15", 2, []],
    ["a loss", "-1>10 15>20 20>25", 1, GAP],
    ["a swap", "-1>10 15>20 10>15", 1, GAP],
    ["a loss that only the idle message shows", "-1>10 15>15", 1, GAP],
  ])("%s", (_, messages, amount, events) => {
    const chain = messages.split(" ").map((ids) => ids.split(">").map(Number));
    const context = decode(...chain.map(([previous, id], at) => okxBook("X", { bids: [[9, at + 1]] }, previous, id)));
    expect([context.read("X", 400).bids[0][1], context.events]).toEqual([amount, events]);
  });

  test("an idle book keeps the time of its last change", () => {
    const context = decode(okxBook("X", { bids: [[9, 1]] }, -1, 10), okxBook("X", {}, 10, 10, "1700000060000"));
    expect([context.feeds.get("X").book(400).sourceTime, context.events]).toEqual([1700000000.123, []]);
  });

  test.each([
    ["a bad amount", okxBook("X", { bids: [[9, 2]], asks: [[10, -1]] }, 10, 11)],
    ["no ids", okxData("books", "X", { bids: [["9", "2"]], asks: [] }, "update")],
    ["a missing side", okxData("books", "X", { bids: [["9", "2"]], prevSeqId: 10, seqId: 11 }, "update")],
  ])("an update with %s is not shown, nor are those after it", (_, bad) => {
    const context = decode(okxBook("X", { bids: [[9, 1]] }, -1, 10), bad, okxBook("X", { bids: [[9, 3]] }, 11, 12));
    expect([context.read("X", 400).bids[0][1], context.events.map(([name]) => name)]).toEqual([
      1,
      ["malformed", "resync"],
    ]);
  });
});

const missing = (channel) => `Wrong URL or channel:${channel},instId:X doesn't exist. Please use the correct URL`;

test.each([
  ["pong", []],
  [{ event: "notice", code: "64008", msg: "The connection will soon be closed" }, ["reconnect"]],
  [{ event: "notice", code: "64010", msg: "port" }, []],
  [{ event: "error", code: "60018", msg: missing("books") }, ["refused"]],
  [{ event: "error", code: "60018", msg: missing("index-tickers") }, ["malformed"]],
  [{ event: "error", code: "60014", msg: "Requests too frequent" }, ["throttled"]],
])("%j is reported as %j", (frame, names) => {
  expect(decode(frame).events.map(([name]) => name)).toEqual(names);
});

testMishaps("okx", {
  snapshot: (book, step) => okxBook("C1-USDT", book, -1, 10 * step),
  update: (changes, step) => okxBook("C1-USDT", changes, 10 * (step - 1), 10 * step),
});

test("a swap's quote joins its channels, and its index outlasts another contract of it", async () => {
  const { client, mock, clock } = await serveUpstream("okx");
  const quote = await client.follow("quote.OKX:C1-USDT-SWAP.raw");
  await client.follow("quote.OKX:C1-USDT-301227.raw");
  await soon(() => mock.peers[0]?.args?.size).toBe(12);
  await client.ask({ action: "unsubscribe", channel: "quote.OKX:C1-USDT-301227.raw", id: 1 });
  clock.advance(5000);
  await soon(() => mock.peers[0].args.size).toBe(7);
  expect(mock.peers[0].args).toContain("index-tickers C1-USDT");

  const send = (channel, entry) => mock.send(okxData(channel, "C1-USDT-SWAP", entry));
  send("mark-price", { markPx: "100.2" });
  send("open-interest", { oi: "5000" });
  send("funding-rate", { fundingRate: "-0.0001", fundingTime: "1700726400000", nextFundingTime: "1700755200000" });
  mock.send(okxData("index-tickers", "C1-USDT", { idxPx: "100.1" }));
  await mock.settled();
  await client.ask({ action: "ping", id: 2 });
  expect(quote.stale).toBe(true);
  send("tickers", { last: "101", open24h: "100", vol24h: "7", bidPx: "99", bidSz: "3", askPx: "", askSz: "0" });
  await client.until(() => !quote.stale);
  expect(quote.latest).toMatchObject({
    ...{ last_price: 101, change: 1, volume: 7, bid_price: 99, bid_amount: 3, ask_price: null, ask_amount: null },
    ...{ mark_price: 100.2, index_price: 100.1, open_interest: 5000 },
    ...{ funding_rate: -0.0001, next_funding_time: 1700726400 },
  });
});

test.each([
  ["an old first trade only seeds the candles", -5000, [2]],
  ["a new first trade is sent", 500, [1, 2]],
])("%s, and a repeated id counts once", async (_, ageMs, amounts) => {
  const { client, mock, clock } = await serveUpstream("okx");
  const book = await client.subscribe("book.OKX:C1-USDT.none.5.raw");
  await soon(() => mock.peers[0]?.args?.size).toBe(3);
  const start = clock.now() - 1000;
  const trade = (n, ms) =>
    okxData("trades", "C1-USDT", { tradeId: `${n}`, px: "9", sz: `${n}`, side: "sell", ts: `${start + ms}` });
  const ticker = okxData("tickers", "C1-USDT", { last: "9", ts: `${start}` });
  for (const frame of [ticker, trade(1, ageMs), trade(2, 600), trade(2, 600), okx.book(1, 9, 10)]) mock.send(frame);
  await client.until(() => !book.stale);
  expect(book.trades.map((row) => row.slice(0, 3))).toEqual(amounts.map((amount) => [9, amount, "sell"]));
  const { bars } = await client.follow("candles.OKX:C1-USDT.1d");
  expect(bars.map((bar) => bar[5])).toEqual([3]);
});

test("a connection whose ration of requests is spent is replaced, so its books still heal", async () => {
  const { client, mock, clock } = await serveUpstream("okx");
  const book = await client.subscribe("book.OKX:C1-USDT.none.5.raw");
  await soon(mock.held).toEqual([[1]]);
  const [first] = mock.peers;
  // Each gap costs two requests.
  for (let gaps = 0; gaps < 239; gaps++) {
    first.send(okx.book(1, 9, 10));
    await mock.settled(first);
    clock.advance(5000);
    first.send(okxBook("C1-USDT", {}, 99, 99));
    await mock.settled(first);
  }
  await soon(() => [mock.peers.includes(first), mock.held()]).toEqual([false, [[1]]]);
  expect(first.heardAt).toHaveLength(480);
  const heard = first.requests.map(String);
  expect(heard).toContain("ping");
  mock.send(okx.book(1, 20, 21));
  await client.until(() => !book.stale && book.bids[0][0] === 20);
});

describe.runIf(hasRecordings())("OKX's recording", () => {
  const linesOf = (file) => String(gunzipSync(readFileSync(recording(`venues/okx/${file}.txt.gz`)))).split("\n");
  const bodyOf = (line) => JSON.parse(line.slice(line.indexOf(": {") + 2));
  const lists = () => linesOf("instruments").filter(Boolean).map(bodyOf);

  test("its lists give each instrument's terms", () => {
    const listed = lists().flatMap(({ data }) => data.flatMap((row) => OKX_LIST.read(row) ?? []));
    const count = (kind) => listed.filter((instrument) => instrument.kind === kind).length;
    expect(["spot", "perpetual", "future", "option"].map(count)).toEqual([513, 166, 104, 346]);
    const find = (name) => listed.find(({ symbol }) => symbol === `OKX:${name}`);
    expect(["BTC-USDT", "BTC-USD-SWAP", "BTC-USD-220514-22000-P"].map(find)).toMatchObject([
      { venue: "OKX", amountUnit: "BTC", tickSize: 0.1, lotSize: 1e-8 },
      { amountUnit: "contracts", contractSize: 100, contractUnit: "USD", expiresAt: undefined },
      { contractSize: 0.1, contractUnit: "BTC", strike: 22000, optionType: "put", expiresAt: 1652515200 },
    ]);
  });

  test("a client's book matches all 290 checksums, and it gets each new trade", async () => {
    // The recorded future has expired since.
    const rows = lists().flatMap(({ data }) => data.map((row) => ({ ...row, expTime: "" })));
    const rest = ({ searchParams }) => ({
      code: "0",
      data: rows.filter((row) => row.instType === searchParams.get("instType")),
    });
    const mock = await mockUpstream({ rest, hear() {} });
    const { client } = await serveBroker(okx.create, mock);
    const books = {};
    for (const name of ["BTC-USDT", "UNI-USD-SWAP", "BTC-USD-220527"])
      books[name] = await client.subscribe(`book.OKX:${name}.none.25.raw`);
    await soon(() => mock.peers[0]?.requests.join()).toContain('"books","instId":"BTC-USD-220527"');

    const checksum = ({ bids, asks }) => {
      const levels = Array.from({ length: 25 }, (_, rank) => [bids[rank] ?? [], asks[rank] ?? []]).flat(2);
      return crc32(levels.map((value) => (value < 1e-6 ? value.toFixed(8).replace(/0+$/, "") : value)).join(":")) | 0;
    };
    const frames = linesOf("frames")
      .filter((line) => /^\d/.test(line))
      .map(bodyOf);
    const [lastIds, expected, seen] = [{}, [], []];
    for (const [id, frame] of frames.entries()) {
      const { channel, instId } = frame.arg;
      const isBook = channel === "books" && frame.data;
      if (isBook) {
        // The recording is older than the ids, so it is put in today's form. The server never sees the checksums.
        expected.push(frame.data[0].checksum);
        Object.assign(frame.data[0], { checksum: 0, prevSeqId: lastIds[instId] ?? -1, seqId: id });
        lastIds[instId] = id;
      }
      mock.send(JSON.stringify(frame));
      await mock.settled();
      await client.ask({ action: "ping", id });
      if (isBook) seen.push(!books[instId].stale && checksum(books[instId]));
    }
    expect(expected).toHaveLength(290);
    expect(seen).toEqual(expected);
    for (const [name, book] of Object.entries(books)) {
      const sent = frames.flatMap(({ arg, data = [] }) =>
        arg.channel === "trades" && arg.instId === name ? data : [],
      );
      // Each subscription opened with a trade from before it.
      expect(book.trades).toEqual(sent.slice(1).map(({ px, sz, side, ts }) => [+px, +sz, side, ts / 1000]));
    }
    expect(Object.values(books).flatMap(({ trades }) => trades)).toHaveLength(71);
  });
});

test("lists the options with USD margin", async () => {
  const families = ["BTC-USD_UM", "ETH-USD_UM", "SOL-USD_UM"];
  const options = families.map((instFamily) => ({ instFamily, instId: `${instFamily}-261225-100-C`, optType: "C" }));
  const { server } = await serveUpstream("okx", { prepare: (mock) => Object.assign(mock, { options }) });
  const { body } = await server.get("/api/instruments?q=_UM");
  expect(body.map(({ symbol, kind }) => [symbol, kind])).toEqual(
    options.map(({ instId }) => [`OKX:${instId}`, "option"]),
  );
});

test("an update that repeats an id but names another before it is a gap", () => {
  const [context, decoder] = [bareContext(["X"]), new OkxDecoder(new Map())];
  for (const [previous, id] of [
    [-1, 5],
    [5, 9],
    [5, 9],
  ])
    decoder.decode(okxBook("X", {}, previous, id), context);
  expect(context.events).toEqual([]);
  decoder.decode(okxBook("X", {}, 7, 9), context);
  expect(context.events).toEqual([["resync", "book", "X", "sequence_gap"]]);
});
