import { expect, onTestFinished, test } from "vitest";
import { XPublisher } from "zeromq";
import { DEFAULT_LIMITS } from "../../../src/runtime/limits.js";
import { ZeromqSource } from "../../../src/sources/brokers/zeromq/source.js";
import { HeldClock } from "../../support/broker-server.js";
import { connect } from "../../support/client.js";
import { freePort } from "../../support/ports.js";
import { randomIntegers, spoil } from "../../support/random.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";

const payload = (price) =>
  JSON.stringify({ symbol: "OTHER", ltp: price, depth: { buy: [{ price, quantity: 10 }], sell: [] } });

async function open() {
  const [endpoint, clock] = [`tcp://127.0.0.1:${await freePort()}`, new HeldClock()];
  const limits = { ...DEFAULT_LIMITS, maxPushedInstruments: 3 };
  const server = await startTestServer({
    clock,
    sources: (environment) => [new ZeromqSource(endpoint, { ...environment, limits })],
  });
  /** An XPUB is a PUB that shows when the subscriber is ready. */
  async function publisher() {
    const socket = new XPublisher({ linger: 0 });
    onTestFinished(() => void (socket.closed || socket.close()));
    socket.connect(endpoint);
    await socket.receive();
    return socket;
  }
  const client = await connect(server.wsUrl);
  const health = async () => (await server.get("/healthz")).body.sources[0];
  return {
    server,
    client,
    clock,
    health,
    publisher,
    bus: await publisher(),
    book: await client.subscribe("book.NSE:M_M.none.50.raw"),
  };
}

test("the topic names the instrument, and a suffix its deeper book", async () => {
  const { server, client, bus, book, health } = await open();
  for (const message of [
    ["CACHE_INVALIDATE_x", "?"],
    ["user_orders", "?"],
    ["NSE_INDEX_NIFTY_DEPTH", payload(23_500)],
    ["NSE_M_M_DEPTH", payload(100)],
    ["NSE_M_M:50_DEPTH", payload(101)],
  ]) {
    await bus.send(message);
  }
  await client.until(() => book.sourceDepth === 50);
  expect(book.frames.map((frame) => frame.source_depth)).toEqual([undefined, 5, 50]);
  expect((await server.get("/api/quote?symbol=NSE_INDEX:NIFTY")).body).toMatchObject({
    last_price: 23_500,
    bid_price: null,
  });
  expect(await health()).toMatchObject({ state: "live", decode_errors: 0 });
});

test("an unnamed adapter's clock and currency scale are settled from its tick", async () => {
  const { server, client, clock, bus } = await open();
  const book = await client.subscribe("book.CDS:USDINR.none.5.raw");
  const now = Math.floor(clock.now() / 1000);
  const tick = { ...JSON.parse(payload(9_654_750)), ltt: now - 2 - 315_513_000, timestamp: now * 1000 };
  await bus.send(["CDS_USDINR_DEPTH", JSON.stringify(tick)]);
  await client.until(() => !book.stale);
  expect(book.bids).toEqual([[96.5475, 10]]);
  const { body } = await server.get("/api/quote?symbol=CDS:USDINR");
  expect(body).toMatchObject({ last_price: 96.5475, last_time: now - 2 });
});

test("books go stale when the publisher drops or falls silent, and revive", async () => {
  const { client, clock, bus, book, publisher, health } = await open();
  await bus.send(["NSE_M_M_DEPTH", payload(100)]);
  await client.until(() => !book.stale);
  bus.close();
  await client.until(() => book.stale);
  expect((await health()).state).toBe("down");
  await (await publisher()).send(["NSE_M_M_DEPTH", payload(90)]);
  await client.until(() => !book.stale);
  expect(book.bids).toEqual([[90, 10]]);
  clock.advance(120_000);
  await client.until(() => book.stale);
});

test("garbage and instruments past the limit are counted and skipped", async () => {
  const { server, client, bus, book, health } = await open();
  const random = randomIntegers(4);
  for (const name of ["M_M", "A", "B", "C"]) await bus.send([`NSE_${name}_DEPTH`, payload(1)]);
  for (const message of [["NSE_A_DEPTH"], ["nonsense", "{}"], ["NSE_A_DEPTH", "[]"]]) await bus.send(message);
  await soon(async () => (await health()).decode_errors).toBe(4);
  for (let round = 0; round < 500; round++)
    await bus.send([round % 2 ? "NSE_A_DEPTH" : spoil("NSE_A_LTP", random), spoil(payload(2), random)]);
  await bus.send(["NSE_M_M_DEPTH", payload(3)]);
  await client.until(() => book.bids[0][0] === 3);
  expect((await server.get("/api/instruments")).body).toHaveLength(3);
});

test("it binds only where nobody else can publish", async () => {
  await expect(new ZeromqSource("tcp://*:5555", {}).start({})).rejects.toThrow("binds only to tcp://127.0.0.1");
});

test("a book is stale after a sleep, until its next tick", async () => {
  const { client, clock, bus, book } = await open();
  await bus.send(["NSE_M_M_DEPTH", payload(1)]);
  await client.until(() => !book.stale);
  clock.sleep(3_600_000);
  clock.advance(500);
  await client.until(() => book.staleReason === "silent");
  await bus.send(["NSE_M_M_DEPTH", payload(2)]);
  await client.until(() => !book.stale);
});
