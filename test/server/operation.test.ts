import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { proto } from "../mocks/bytes.js";
import { HeldClock } from "../support/broker-server.js";
import { runCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { ENGINES } from "../support/engines.js";
import { freePort } from "../support/ports.js";
import { randomIntegers, spoil } from "../support/random.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const REQUESTS = {
  "/ws": [
    { action: "subscribe", channels: ["book.X.0.5.10.raw", "quote.X.1s", "candles.X.1m"], id: 1 },
    { action: "unsubscribe", channel: "book.X.0.5.10.raw" },
    { action: "authenticate", api_key: "k" },
  ],
  "/ws/api/v2": [
    {
      method: "public/subscribe",
      params: { channels: ["book.X.none.all.raw", "lwt.X.raw", "recent_trades.X.single"] },
      id: 1,
    },
    { method: "public/ticker", params: { instrument_name: "X" }, id: 2 },
    { method: "public/instruments", params: { instrument_type: "futures" } },
  ],
  "/openalgo": [
    { action: "subscribe", symbols: [{ symbol: "X:20", exchange: "CRYPTO" }], mode: "depth", depth: 5, request_id: 1 },
    { action: "unsubscribe", symbols: [{ symbol: "X", exchange: "CRYPTO", mode: 3 }], mode: 1 },
    { type: "ping", timestamp: 1 },
  ],
  "/openalgo/flat": [{ action: "subscribe", symbols: ["NSE:X:50"], mode: 2, depth_level: "20" }],
  "/ingest": [
    [{ symbol: "X", snapshot: true, bids: [[1.5, "2"]], asks: [[2, 1e-7]], trades: [[1, 2, "buy", 1.7e9]], seq: 1 }],
  ],
};
const PUBLICATION = proto({
  1: { 1: "X", 3: { 1: { 1: 2, 2: 8 }, 2: { 3: "0.5" } }, 5: { 1: { 1: 2, 2: 1 }, 2: { 1: 4 }, 3: 1, 4: 1.7e15 } },
});

describe.each(ENGINES)("on the %s engine", (engine) => {
  test("metrics count what clients were sent, under labels that no client chooses", async () => {
    const clock = new HeldClock();
    const server = await startTestServer({ engine, clock });
    const clients = [await connect(server.wsUrl), await connect(server.wsUrl)];
    for (const client of clients) await client.subscribe("book.SECRETIVE.none.5.100ms");
    await server.push({ symbol: "SECRETIVE", bids: [[2, 1]], asks: [[1, 1]] });
    await server.push({ symbol: "SECRETIVE", bids: [[2, 0]] });
    clock.advance(100);
    await soon(() => clients.map(({ texts }) => texts.length)).toEqual([3, 3]);
    const metrics = await server.metrics();
    expect(metrics).toMatchObject({
      'depthcast_connections{dialect="json"}': 2,
      depthcast_channels: 1,
      depthcast_notifications_total: 6,
      depthcast_notification_bytes_total: clients.flatMap(({ texts }) => texts).join("").length,
      depthcast_tick_lag_seconds_count: 1,
      depthcast_crossed_books_total: 1,
      'depthcast_upstream_state{source="push",state="live"}': 1,
      'depthcast_upstream_state{source="push",state="down"}': 0,
      'depthcast_decode_errors_total{source="push"}': 0,
    });
    expect(Object.keys(metrics).join()).not.toContain("SECRETIVE");
  });

  test("it is ready while a source can deliver", async () => {
    const server = await startTestServer({ engine });
    const publisher = await connect(server.ingestUrl);
    publisher.send({ symbol: "X", bids: [[1, 1]] });
    expect(await server.get("/readyz")).toEqual({ status: 200, body: { status: "ready" } });
    publisher.socket.close();
    await soon(() => server.get("/readyz")).toEqual({
      status: 503,
      body: { status: "not_ready", reason: "push is down" },
    });
    expect((await server.get("/healthz")).status).toBe(200);
  });

  test("spoilt requests bring no crash, no hang and no closed connection", async () => {
    const faults = [];
    const log = { info() {}, warn() {}, error: ({ err }) => faults.push(err) };
    const server = await startTestServer({ engine, log, limits: { maxRequestsPerSecond: 1e6 } });
    const random = randomIntegers(engine.length);
    const sockets = [];
    for (const path of Object.keys(REQUESTS)) {
      const { socket } = await connect(`ws://127.0.0.1:${server.port}${path}`);
      socket.removeAllListeners("message").send('{"action":"auth","apikey":"k"}');
      sockets.push(socket);
    }
    for (let round = 0; round < 300; round++) {
      for (const [index, requests] of Object.values(REQUESTS).entries()) {
        for (let sent = 0; sent < 10; sent++)
          sockets[index].send(spoil(JSON.stringify(requests[sent % requests.length]), random));
      }
      const query = spoil("symbol=X&depth=10&grouping=0.5&resolution=1m&q=x&limit=5", random);
      const replies = await Promise.all([
        ...["book", "candles", "instruments"].map((route) => server.get(`/api/${route}?${query}`)),
        server.get("/api/ingest", {
          method: "POST",
          headers: { "content-type": "application/x-protobuf" },
          body: spoil(PUBLICATION, random),
        }),
      ]);
      expect(replies.filter(({ status }) => status >= 500)).toEqual([]);
    }
    expect([faults, sockets.map(({ readyState }) => readyState)]).toEqual([[], [1, 1, 1, 1, 1]]);
    await Promise.all(sockets.map((socket) => socket.ping() ?? once(socket, "pong")));
    expect(faults).toEqual([]);
  });

  test("servers that ask to can share a port, where the engine allows", async () => {
    const args = ["serve", "--engine", engine, "--port", await freePort(), "--reuse-port"];
    if (engine === "node" && Number.parseInt(process.versions.node, 10) < 22) {
      expect((await runCli(args).exited).output).toContain("only on Node 22.12 or later");
      return;
    }
    for (const source of ["push", "simulator"]) await runCli([...args, "--source", source]).printed(/serving/);
    const seen = new Set();
    for (let tries = 0; tries < 60 && seen.size < 2; tries++) {
      const client = await connect(`ws://127.0.0.1:${args[4]}/openalgo`);
      seen.add((await client.ask({ action: "get_supported_brokers" })).brokers[0]);
    }
    expect(seen).toEqual(new Set(["push", "simulator"]));
  });
});
