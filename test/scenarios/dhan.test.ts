import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { dhanSource } from "../../src/sources/dhan/source.js";
import { depthFrame, disconnectPacket, fullPacket, mockDhan, sidePacket } from "../mocks/dhan.js";
import { scratchFolder } from "../support/cli.js";
import { connect } from "../support/client.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";
import { SteppedClock } from "../support/stepped-clock.js";

const HEADER =
  "SEM_EXM_EXCH_ID,SEM_SEGMENT,SEM_SMST_SECURITY_ID,SEM_INSTRUMENT_NAME,SEM_EXPIRY_CODE,SEM_TRADING_SYMBOL,SEM_LOT_UNITS,SEM_CUSTOM_SYMBOL,SEM_EXPIRY_DATE,SEM_STRIKE_PRICE,SEM_OPTION_TYPE,SEM_TICK_SIZE,SEM_EXPIRY_FLAG,SEM_EXCH_INSTRUMENT_TYPE,SEM_SERIES,SM_SYMBOL_NAME";
const ids = (count) => Array.from({ length: count }, (_, index) => index + 1);
const soon = (read) => expect.poll(read, { timeout: 20_000, interval: 5 });
const book = (bid, ask) => ({ id: 1, bids: [[bid, 10]], asks: [[ask, 20]] });

/** Timers wait for the test, while deferred work runs by itself. */
class HeldClock extends SteppedClock {
  defer(callback) {
    setImmediate(callback);
  }
}

async function open(mockOptions) {
  const instruments = join(scratchFolder(), "list.csv");
  const rows = ids(260).map((id) => `NSE,E,${id},EQUITY,0,S${id},1.0,Share ${id},,,,5.0000,NA,ES,EQ,SHARE ${id}`);
  writeFileSync(instruments, [HEADER, ...rows, ""].join("\n"));
  const dhan = await mockDhan(mockOptions);
  const login = { clientId: "1000000001", accessToken: "secret-token" };
  const lines = [];
  const clock = new HeldClock();
  const server = await startTestServer({
    clock,
    log: pino({}, { write: (line) => lines.push(line) }),
    sources: (environment) => [dhanSource({ instruments, upstream: dhan.url, credentials: () => login }, environment)],
  });
  const health = async () => (await server.get("/healthz")).body.sources[0];
  return { dhan, server, clock, lines, login, health, client: await connect(server.wsUrl) };
}

test.runIf(hasRecordings()).each([5, 20])("476 real NSE books arrive exactly at depth %i", async (depth) => {
  const lines = readFileSync(recording("nse/cinemax-depth20.csv"), "utf8").trim().split("\n").slice(1);
  const { dhan, client } = await open();
  const held = await client.subscribe(`book.NSE:S1.none.${depth}.raw`);
  const [lane, encode] = depth === 5 ? [dhan.full, fullPacket] : [dhan.deep, depthFrame];
  await soon(lane.counts).toEqual([1]);
  const expected = [];
  const seen = [];
  held.onFrame = () => seen.push(JSON.stringify([held.bids, held.asks]));
  for (const line of lines) {
    const cells = line.split(",").slice(1).map(Number);
    const rows = Array.from({ length: 40 }, (_, level) => cells.slice(2 * level, 2 * level + 2));
    const [bids, asks] = [rows.slice(0, 20), rows.slice(20)];
    const shown = JSON.stringify([bids, asks].map((side) => side.slice(0, depth).filter(([price]) => price > 0)));
    if (shown !== expected.at(-1)) expected.push(shown);
    lane.send(encode({ id: 1, bids, asks }));
    await client.until(() => seen.length >= expected.length);
  }
  expect(lines).toHaveLength(476);
  expect(seen).toEqual(expected);
  expect(held.sourceDepth).toBe(depth);
});

test("it connects on demand, infers trades, and lets go a while after the last client", async () => {
  const { dhan, client, clock, health } = await open();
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

test("a mute socket is given up", async () => {
  const { dhan, client, clock, health } = await open({ autoPong: false });
  const held = await client.subscribe("book.NSE:S1.none.5.raw");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(fullPacket(book(100, 101)));
  await client.until(() => !held.stale);
  clock.advance(20_000);
  await client.until(() => held.stale);
  expect(await health()).toMatchObject({ state: "down", reason: "nothing heard for 15 s" });
});

test("an expired token is reported without showing it, and a new one is used after a long wait", async () => {
  const { dhan, client, clock, health, lines, login } = await open();
  const held = await client.subscribe("book.NSE:S1.none.5.raw");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(
    Buffer.concat([Buffer.from([99, 8, 0, 0, 0, 0, 0, 0]), fullPacket(book(100, 101)), disconnectPacket(807)]),
  );
  await client.until(() => held.stale && held.bids.length > 0);
  expect(await health()).toMatchObject({
    state: "refused",
    reason: expect.stringContaining("expired"),
    decode_errors: 1,
  });
  expect(lines.join()).toMatch(/unknown type 99.*expired/s);
  expect(lines.join()).not.toMatch(/secret-token|1000000001/);
  clock.advance(59_000);
  login.accessToken = "new-token";
  await vi.waitUntil(() => {
    clock.advance(1000);
    return dhan.full.open().some(({ url, ids }) => url.includes("token=new-token") && ids.size === 1);
  }, 20_000);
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
