import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import * as described from "../../src/sources/all.js";
import { fullPacket } from "../mocks/dhan.js";
import { hsmReply } from "../mocks/packets.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { HeldClock, serveBroker } from "../support/broker-server.js";
import { scratchFolder } from "../support/cli.js";
import { connect } from "../support/client.js";
import { dhanList, dhanListFile } from "../support/dhan-list.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { mockUpstream, serveUpstream } from "../support/upstream-rig.js";

const credentials = () => ({ clientId: "id", accessToken: "token" });
const BOOK = "book.NSE:S1.none.5.raw";

async function twoBrokers(firstLimits) {
  const [clock, mocks] = [new HeldClock(), [await mockUpstream(UPSTREAMS.dhan), await mockUpstream(UPSTREAMS.dhan)]];
  const sources = (environment) =>
    mocks.map(({ url }, index) =>
      described.dhan.create(
        { instruments: dhanListFile(2), upstream: url, credentials, ...(index ? {} : firstLimits) },
        environment,
      ),
    );
  return { clock, mocks, client: await connect((await startTestServer({ clock, sources })).wsUrl) };
}

test("volume that the standby counted is not counted again when the first source returns", async () => {
  const { clock, mocks, client } = await twoBrokers();
  const book = await client.subscribe(BOOK);
  const report = async (mock, volume) => {
    await soon(mock.held).toEqual([[1]]);
    mock.send(fullPacket({ id: 1, bids: [[1, 1]], asks: [], last: 1, time: 1e9, volume }));
    await mock.settled();
  };
  for (const mock of mocks) await report(mock, 1000);
  mocks[0].peers[0].socket.terminate();
  await soon(mocks[0].held).toEqual([]);
  await client.ask({ action: "ping" });
  await report(mocks[1], 6000);
  clock.advance(1000);
  for (const volume of [6000, 6010]) await report(mocks[0], volume);
  await soon(() => book.trades.map(([, amount]) => amount)).toEqual([5000, 10]);
});

test("a source that was full is asked again once the other fails", async () => {
  const { clock, mocks, client } = await twoBrokers({ maxSymbolsPerWebsocket: 1, maxWebsocketConnections: 1 });
  const other = "book.NSE:S2.none.5.raw";
  for (const channel of [other, BOOK]) await client.subscribe(channel);
  await soon(() => mocks.map(({ held }) => held())).toEqual([[[2]], [[2, 1]]]);
  await client.ask({ action: "unsubscribe", channel: other, id: 1 });
  clock.advance(10_000);
  await soon(mocks[0].held).toEqual([[1]]);
});

test("an instrument that the next day's list numbers otherwise is subscribed anew", async () => {
  const site = { list: dhanList(1), requests: [] };
  const http = createServer((_, response) => response.end(site.list)).listen(0, "127.0.0.1");
  new WebSocketServer({ server: http }).on("connection", (socket) =>
    socket.on("message", (data) => site.requests.push(String(data))),
  );
  onTestFinished(() => http.close().closeAllConnections());
  await once(http, "listening");
  const options = { instruments: undefined, cacheDir: scratchFolder() };
  const { client, clock } = await serveBroker(
    described.dhan.create,
    { url: `ws://127.0.0.1:${http.address().port}` },
    options,
  );
  await client.subscribe(BOOK);
  await soon(() => site.requests.at(-1)).toContain('"SecurityId":"1"');
  site.list = dhanList(1).replace("NSE,E,1,", "NSE,E,77,");
  clock.jump(86_400_000);
  await soon(() => clock.advance(100) ?? site.requests.at(-1)).toContain('"SecurityId":"77"');
});

test.each([
  ["openalgo", '{"type":"subscribe","status":"success","subscriptions":[]}'],
  ["fyers", hsmReply(4, "K")],
])("%s is given up when it acknowledges but delivers nothing", async (name, acknowledgement) => {
  const { client, mock, upstream, clock, health } = await serveUpstream(name);
  clock.jump(7 * 3_600_000);
  const book = await client.subscribe(BOOK);
  await soon(mock.held).toEqual([[1]]);
  mock.send(upstream.book(1, 100, 101));
  for (let elapsed = 0; elapsed < 75_000; elapsed += 5000) {
    mock.send(acknowledgement);
    await mock.settled();
    clock.advance(5000);
  }
  await client.until(() => book.stale);
  expect((await health()).reason).toContain("no data in trading hours");
});

test.each(["zerodha", "nubra"])("a book that %s sends anyway is live at once for its first client", async (name) => {
  const { client, mock, upstream } = await serveUpstream(name);
  await client.follow("candles.NSE:S1.1m");
  await soon(mock.held).toEqual([[1]]);
  mock.send(upstream.book(1, 100, 101));
  await mock.settled();
  const book = await client.subscribe(BOOK);
  await client.ask({ action: "ping" });
  expect([book.stale, book.bids]).toEqual([false, [[100, 10]]]);
});

test("a refusal for want of room costs nobody their depth, and a failed unsubscription no link", async () => {
  const { client, mock } = await serveUpstream("openalgo", { maxSymbolsPerWebsocket: 1 });
  await client.subscribe("book.NSE:S1.none.20.raw");
  await soon(mock.held).toEqual([[1], [1]]);
  await expect(client.subscribe("book.NSE:S2.none.5.raw")).rejects.toThrow("no room");
  mock.send('{"type":"unsubscribe","status":"error","message":"Unsubscription processing complete"}');
  await mock.settled();
  expect(mock.held()).toEqual([[1], [1]]);
});

test("at Thalex a bad value costs only its own book, and a later snapshot brings missed trades", async () => {
  const { client, mock, upstream } = await serveUpstream("thalex");
  const books = [
    await client.subscribe("book.C1-PERPETUAL.none.5.raw"),
    await client.subscribe("book.C2-PERPETUAL.none.5.raw"),
  ];
  const quote = await client.follow("quote.C2-PERPETUAL.raw");
  await soon(mock.held).toEqual([[1, 2]]);
  const trades = (price, time, snapshot) =>
    JSON.stringify({
      channel_name: "recent_trades.C2-PERPETUAL.single",
      notification: [[price, 1, "buy", time]],
      snapshot,
    });
  for (const frame of [
    upstream.book(1, 1, 2),
    upstream.book(2, 1, 2),
    upstream.book(1, 0.1 + 0.2, 2),
    trades(0.1 + 0.2, 5),
    trades(100, 10),
    trades(120, 20, true),
    upstream.book(2, 3, 4),
  ]) {
    mock.send(frame);
  }
  await soon(() => quote.latest.last_price).toBe(120);
  expect(books.map(({ stale }) => stale)).toEqual([true, false]);
  expect(books[1].trades).toEqual([
    [100, 1, "buy", 10],
    [120, 1, "buy", 20],
  ]);
});
