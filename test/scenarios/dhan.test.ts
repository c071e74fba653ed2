import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import * as described from "../../src/sources/all.js";
import { f32, u32 } from "../mocks/bytes.js";
import { depthFrame, disconnectPacket, feedPacket, fullPacket, mockDhan, sidePacket } from "../mocks/dhan.js";
import { serveBroker } from "../support/broker-server.js";
import { connect } from "../support/client.js";
import { ids } from "../support/dhan-list.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { soon } from "../support/soon.js";

const book = (bid, ask) => ({ id: 1, bids: [[bid, 10]], asks: [[ask, 20]] });

async function open(mockOptions, sourceOptions) {
  const dhan = await mockDhan(mockOptions);
  return { dhan, ...(await serveBroker(described.dhan.create, dhan, sourceOptions)) };
}

test.runIf(hasRecordings()).each([5, 20])("476 real NSE books arrive exactly at depth %i", async (depth) => {
  const lines = readFileSync(recording("nse/cinemax-depth20.csv"), "utf8").trim().split("\n").slice(1);
  const { dhan, client } = await open();
  const held = await client.subscribe(`book.NSE:S1.none.${depth}.raw`);
  const [endpoint, encode] = depth === 5 ? [dhan.full, fullPacket] : [dhan.deep, depthFrame];
  await soon(endpoint.counts).toEqual([1]);
  const expected = [];
  const seen = [];
  held.onFrame = () => seen.push(JSON.stringify([held.bids, held.asks]));
  for (const line of lines) {
    const cells = line.split(",").slice(1).map(Number);
    const rows = Array.from({ length: 40 }, (_, level) => cells.slice(2 * level, 2 * level + 2));
    const [bids, asks] = [rows.slice(0, 20), rows.slice(20)];
    const shown = JSON.stringify([bids, asks].map((side) => side.slice(0, depth).filter(([price]) => price > 0)));
    if (shown !== expected.at(-1)) expected.push(shown);
    endpoint.send(encode({ id: 1, bids, asks }));
    await client.until(() => seen.length >= expected.length);
  }
  expect(lines).toHaveLength(476);
  expect(seen).toEqual(expected);
  expect(held.sourceDepth).toBe(depth);
});

test("it connects on demand, infers trades, and lets go a while after the last client", async () => {
  const { dhan, client, clock, health } = await open();
  clock.set(Date.parse("2025-01-02T10:00+05:30"));
  expect((await health()).state).toBe("idle");
  const channel = "book.nse:s1.none.5.raw";
  const held = await client.subscribe(channel);
  await soon(dhan.full.counts).toEqual([1]);
  expect(dhan.full.open()[0].url).toBe("/?version=2&token=secret-token&clientId=1000000001&authType=2");
  expect(dhan.deep.counts()).toEqual([]);

  const wallClock = Date.parse("2025-01-02T09:30:05Z") / 1000;
  for (const volume of [1000, 1500, 1400, 1510])
    dhan.full.send(fullPacket({ ...book(14, 15), last: 14.3, time: wallClock, volume }));
  await client.until(() => held.trades.length === 2);
  const time = Date.parse("2025-01-02T09:30:05+05:30") / 1000;
  expect(held.trades).toEqual([500, 10].map((amount) => [14.3, amount, null, time]));

  await client.ask({ action: "unsubscribe", channel, id: 1 });
  expect((await health()).state).toBe("live");
  clock.advance(5000);
  await soon(dhan.full.counts).toEqual([]);
  expect((await client.subscribe(channel)).stale).toBe(true);
  await soon(dhan.full.counts).toEqual([1]);
});

test("the deepest live feed owns the book", async () => {
  const { dhan, client } = await open();
  const held = await client.subscribe("book.NSE:S1.none.10.raw");
  await soon(() => [...dhan.full.counts(), ...dhan.deep.counts()]).toEqual([1, 1]);
  dhan.full.send(fullPacket({ ...book(99, 102), last: 1, time: 1e9, volume: 1 }));
  await client.until(() => held.sourceDepth === 5);
  dhan.deep.send(depthFrame(book(100, 101)));
  await client.until(() => held.sourceDepth === 20);
  dhan.full.send(fullPacket({ ...book(98, 103), last: 1, time: 1e9, volume: 2 }));
  await client.until(() => held.trades.length === 1);
  expect(held.bids).toEqual([[100, 10]]);
  dhan.deep.cut();
  await client.until(() => held.sourceDepth === 5);
  expect([held.bids, held.stale]).toEqual([[[98, 10]], false]);
});

test("after a drop, an old bid never stands beside a new ask", async () => {
  const { dhan, client, clock } = await open();
  const held = await client.subscribe("book.NSE:S1.none.20.raw");
  const tops = [];
  held.onFrame = () => tops.push(`${held.bids[0][0]}/${held.asks[0][0]}${held.stale ? " stale" : ""}`);
  await soon(dhan.deep.counts).toEqual([1]);
  dhan.deep.send(depthFrame(book(100, 101)));
  await client.until(() => !held.stale);
  dhan.deep.cut();
  await client.until(() => held.stale);
  clock.advance(1000);
  await soon(dhan.deep.counts).toEqual([1]);
  dhan.deep.send(sidePacket(51, 1, [[91, 5]]));
  dhan.deep.send(sidePacket(41, 1, [[90, 5]]));
  await client.until(() => !held.stale);
  expect(tops).toEqual(["100/101", "100/101 stale", "90/91"]);
});

test("a broker that drops every connection each 35 s gets them all back, for ten minutes", async () => {
  const { dhan, client, clock, lines } = await open();
  client.send({ action: "subscribe", channels: ids(51).map((id) => `book.NSE:S${id}.none.20.1s`) });
  const held = () => [...dhan.full.counts(), ...dhan.deep.counts().sort()];
  await soon(held).toEqual([51, 1, 50]);
  for (let drop = 0; drop < 17; drop++) {
    clock.jump(34_000);
    for (const feed of [dhan.full, dhan.deep]) feed.cut();
    await soon(() => lines.filter((line) => line.includes("upstream is down")).length).toBe(3 * (drop + 1));
    clock.jump(1000);
    await soon(held).toEqual([51, 1, 50]);
  }
});

const endWith = (code) => (rig) =>
  rig.dhan.full.send(Buffer.concat([fullPacket(book(100, 101)), disconnectPacket(code)]));
const wait = (ms) => (rig) => rig.clock.advance(ms);
function replaceToken({ login, clock }) {
  login.accessToken = "new-token";
  clock.advance(2000);
}

test.each([
  ["is cut", (rig) => rig.dhan.full.cut(), "down", /code 1006/, 0, wait(750)],
  ["goes mute", wait(20_000), "down", /nothing heard/, 0, wait(750)],
  ["reports a fault", endWith(800), "down", /code 800/, 0, wait(750)],
  ["has too many connections", endWith(805), "refused", /too many connections/, 59_000, null],
  ["has an expired token", endWith(807), "refused", /token has expired/, 290_000, replaceToken],
])("a link that %s goes stale and recovers", async (_, fail, state, reason, patienceMs, mend) => {
  const rig = await open({ autoPong: false });
  const { dhan, client, clock, health, lines, login } = rig;
  const [held, quote] = [await client.subscribe("book.NSE:S1.none.5.raw"), await client.follow("quote.NSE:S1.60s")];
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(fullPacket(book(100, 101)));
  await client.until(() => !held.stale && !quote.stale);
  fail(rig);
  await client.until(() => held.stale && quote.stale);
  await soon(dhan.full.counts).toEqual([]);
  clock.advance(patienceMs);
  expect(await health()).toMatchObject({ state, reason: expect.stringMatching(reason) });
  expect([held.bids, dhan.full.counts()]).toEqual([[[100, 10]], []]);

  mend?.(rig);
  await soon(() => {
    if (!mend && dhan.full.open().length === 0) clock.advance(1000);
    return dhan.full.counts();
  }).toEqual([1]);
  expect(dhan.full.open()[0].url).toContain(`token=${login.accessToken}&`);
  dhan.full.send(fullPacket(book(90, 91)));
  await client.until(() => !held.stale && !quote.stale);
  expect([held.bids, held.asks]).toEqual([[[90, 10]], [[91, 20]]]);
  expect(lines.join()).toMatch(reason);
  expect(lines.join()).not.toMatch(/secret-token|new-token|1000000001/);
});

test("HTTP 429 is followed by a long wait", async () => {
  let attempts = 0;
  const { client, clock, health } = await open({ verifyClient: (_, done) => done(++attempts > 1, 429) });
  await client.subscribe("book.NSE:S1.none.5.raw");
  await soon(health).toMatchObject({ state: "refused", reason: "it answered HTTP 429" });
  clock.advance(59_000);
  expect([(await health()).state, attempts]).toEqual(["refused", 1]);
});

test.each([
  ["kept while the market is closed", 0, [21], "live"],
  ["asked again twice and then given up in trading hours", 7, [21, 22, 21, 22, 21], "down"],
])("a link that answers pings but sends no data is %s", async (_, hoursLater, requests, state) => {
  const { dhan, client, clock, health } = await open();
  clock.advance(hoursLater * 3_600_000);
  const held = await client.subscribe("book.NSE:S1.none.5.raw");
  await soon(dhan.full.counts).toEqual([1]);
  const [connection] = dhan.full.open();
  dhan.full.send(fullPacket(book(100, 101)));
  await client.until(() => !held.stale);
  for (let elapsed = 0; elapsed < 75_000; elapsed += 5000) {
    await new Promise((resolve) => connection.socket.once("pong", resolve).ping());
    clock.advance(5000);
  }
  expect([(await health()).state, connection.requests]).toEqual([state, requests]);
});

test("the richest mode wanted is asked for, and a client that leaves takes nothing from another", async () => {
  const { dhan, client, server, clock } = await open();
  const mode = () => dhan.full.open()[0]?.ids.get("1");
  const chart = await client.follow("candles.NSE:S1.1s");
  await soon(mode).toBe(17);
  const other = await connect(server.wsUrl);
  await other.subscribe("book.NSE:S1.none.5.raw");
  await soon(mode).toBe(21);
  dhan.full.send(fullPacket({ ...book(100, 101), last: 100, time: 1e9, volume: 1 }));
  await client.until(() => !chart.stale);
  await other.ask({ action: "unsubscribe", channel: "book.NSE:S1.none.5.raw", id: 1 });
  clock.advance(5000);
  await soon(mode).toBe(17);
  dhan.full.send(feedPacket(2, 1, [f32(102), u32(1e9 + 1)]));
  await client.until(() => chart.bars.length === 2);
  expect(chart.frames.slice(1).filter((frame) => frame.stale)).toEqual([]);
});

test("packets merge into the quote, and all ones are null", async () => {
  const { dhan, client } = await open();
  const quote = await client.follow("quote.NSE_EQ:1.raw");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(fullPacket({ ...book(140000.1, 140000.15), last: 25974.80078125, interest: 0xffffffff }));
  await client.until(() => !quote.stale);
  expect(quote.latest).toMatchObject({
    ...{ last_price: 25974.8, bid_price: 140000.1, ask_price: 140000.15, open_interest: null, last_time: null },
    ...{ open: 1, previous_close: 2, high: 3, low: 4, total_sell_amount: 11, total_buy_amount: 22 },
  });
  dhan.full.send(Buffer.concat([feedPacket(5, 1, [u32(70)]), feedPacket(6, 1, [f32(25970), u32(50)])]));
  await client.until(() => quote.latest.open_interest === 70);
  expect(quote.latest).toMatchObject({ change: 4.8, open_interest_change: 20 });
});

test("more than 20 levels come from the 200-level feed, and fall back when it drops", async () => {
  const { dhan, client } = await open();
  const held = await client.subscribe("book.NSE:S1.none.all.raw");
  await soon(() => [dhan.deep.counts(), dhan.deepest.counts()]).toEqual([[1], [1]]);
  const asks = ids(200).map((level) => [100 + level, level]);
  dhan.deep.send(depthFrame(book(100, 101)));
  await client.until(() => held.sourceDepth === 20);
  dhan.deepest.send(Buffer.concat([sidePacket(41, 1, [[100, 1]], true), sidePacket(51, 1, asks, true)]));
  await client.until(() => held.sourceDepth === 200);
  expect([held.bids, held.asks]).toEqual([[[100, 1]], asks]);
  dhan.deepest.cut();
  await client.until(() => held.sourceDepth === 20);
  expect(held.asks).toEqual([[101, 20]]);
});

test.each([
  [{}, 1700, 5, [1700], []],
  [{}, 51, 20, [51], [50, 1]],
  [{ enableConnectionPooling: false }, 51, 20, [51], [50]],
  [{ maxSymbolsPerWebsocket: 2, maxWebsocketConnections: 2 }, 3, 20, [2, 1], []],
  [{ maxSymbolsPerWebsocket: 1000 }, 1700, 5, [1000, 700], []],
])(
  "with the limits %j, %i instruments at depth %i are spread as %j and %j",
  async (limits, count, depth, full, deep) => {
    const { dhan, client } = await open({}, limits);
    const channels = ids(count).map((id) => `book.NSE:S${id}.none.${depth}.raw`);
    expect((await client.ask({ action: "subscribe", channels, id: 1 })).result).toHaveLength(count);
    await soon(() => [dhan.full, dhan.deep].map((endpoint) => endpoint.counts().sort((a, b) => b - a))).toEqual([
      full,
      deep,
    ]);
  },
);

test("with no deep slot a book says that it has 5 levels, and with no slot at all it is refused", async () => {
  const { dhan, client } = await open({}, { maxSymbolsPerWebsocket: 1, maxWebsocketConnections: 1 });
  const held = await client.subscribe("book.NSE:S1.none.20.raw");
  const refusal = await client.ask({ action: "subscribe", channel: "quote.NSE:S2.raw" });
  expect(refusal.error.code).toBe("limit_exceeded");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(fullPacket(book(100, 101)));
  await client.until(() => !held.stale);
  expect(held.sourceDepth).toBe(5);
});

test("instruments spread within Dhan's limits, and wait at 5 levels for a deep slot", async () => {
  const { dhan, client, clock } = await open();
  const channels = ids(201).map((id) => `book.NSE:S${id}.none.20.raw`);
  await client.ask({ action: "subscribe", channels, id: 1 });
  await soon(() => [dhan.full.counts(), dhan.deep.counts()]).toEqual([[201], [50, 50, 50, 50]]);
  await client.ask({ action: "unsubscribe", channel: channels[0], id: 2 });
  clock.advance(5000);
  await soon(() => dhan.deep.open().some((connection) => connection.ids.has("201"))).toBe(true);
});

test("/api/book subscribes upstream and waits for the first book", async () => {
  const { dhan, server } = await open();
  const answer = server.get("/api/book?symbol=NSE:S1&depth=5");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(fullPacket(book(100, 101)));
  expect((await answer).body).toMatchObject({ bids: [[100, 10]], asks: [[101, 20]] });
});
