import { once } from "node:events";
import { connect as dial } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { HeldClock } from "../../support/broker-server.js";
import { connect } from "../../support/client.js";
import { ENGINES } from "../../support/engines.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";

const channel = (name) => `book.${name}.none.all.raw`;
const levels = (count, amount) => Array.from({ length: count }, (_, level) => [level + 1, amount]);
const closeCode = async ({ socket }) => (await once(socket, "close"))[0];
const PING = '{"action":"ping"}';

describe.each(ENGINES)("on the %s engine", (engine) => {
  async function open(limits) {
    const clock = new HeldClock();
    const server = await startTestServer({ engine, limits, clock });
    const closed = async (reason) => (await server.metrics())[`depthcast_closed_connections_total{reason="${reason}"}`];
    return { server, clock, closed, client: await connect(server.wsUrl) };
  }

  test("frames and bodies have a size, which is larger for publishers", async () => {
    const { server, client } = await open({ maxFrameBytes: 100, maxPublishBytes: 1000 });
    expect((await client.ask(PING.padEnd(100))).result).toBe("pong");
    client.send(PING.padEnd(101));
    expect(await closeCode(client)).toBe(1009);
    const far = await connect(server.wsUrl);
    far.socket.on("error", () => {}).send(PING.padEnd(100_000));
    expect(await closeCode(far)).toBe(engine === "uws" ? 1006 : 1009);

    const publisher = await connect(server.ingestUrl);
    expect((await publisher.ask("{}".padEnd(1000))).error.code).toBe("invalid_request");
    publisher.send("{}".padEnd(1001));
    expect(await closeCode(publisher)).toBe(1009);
    expect([(await server.push("{}".padEnd(1000))).status, (await server.push("{}".padEnd(1001))).status]).toEqual([
      400, 413,
    ]);
  });

  test("requests come at a rate, with a burst of five seconds' worth; publishers are exempt", async () => {
    const { server, client, clock } = await open({ maxRequestsPerSecond: 2 });
    for (let sent = 0; sent < 10; sent++) await client.ask(PING);
    clock.advance(1000);
    for (let sent = 0; sent < 5; sent++) client.send(PING);
    expect([await closeCode(client), client.replies.length]).toEqual([4429, 12]);

    const pinger = await connect(server.wsUrl);
    for (let sent = 0; sent < 11; sent++) pinger.socket.ping();
    expect(await closeCode(pinger)).toBe(4429);

    const statuses = [];
    for (let sent = 0; sent < 11; sent++)
      statuses.push((await server.get("/api/instruments")).status, (await server.push({ symbol: "X" })).status);
    expect(statuses).toEqual([...Array(20).fill(200), 429, 200]);
    const publisher = await connect(server.ingestUrl);
    for (let sent = 0; sent < 50; sent++) await publisher.ask("{}");
  });

  test("subscriptions and distinct channels are counted in every dialect, and freed", async () => {
    const { server, client } = await open({ maxSubscriptions: 2, maxChannels: 3 });
    expect(await client.ask({ action: "subscribe", channels: ["A", "B", "C"].map(channel) })).toMatchObject({
      error: { code: "limit_exceeded", message: expect.stringContaining("2 subscriptions") },
      channel: channel("C"),
    });
    const [thalex, openAlgo] = [await connect(server.thalexUrl), await connect(server.openAlgoUrl)];
    const subscribe = (...names) =>
      thalex.ask({ method: "public/subscribe", params: { channels: names.map(channel) } });
    expect((await subscribe("C", "D", "A", "B")).result).toEqual(["C", "A"].map(channel));
    expect((await subscribe("B")).error.code).toBe(4);
    await openAlgo.ask({ action: "auth", apikey: "k" });
    const entry = async () =>
      (await openAlgo.ask({ action: "subscribe", symbol: "E", exchange: "NSE" })).subscriptions[0];
    expect((await entry()).message).toMatch(/^Maximum capacity reached.*3 distinct channels/);
    await client.ask({ action: "unsubscribe", channel: channel("B"), id: 1 });
    expect((await entry()).status).toBe("success");
  });

  test("connections are counted in all and by address, and freed", async () => {
    const { server, client } = await open({ maxConnections: 3, maxConnectionsPerAddress: 2 });
    const from = (localAddress) => connect(server.thalexUrl, { localAddress });
    await from("127.0.0.1");
    await expect(from("127.0.0.1")).rejects.toThrow("429");
    await from("127.0.0.2");
    await expect(from("127.0.0.3")).rejects.toThrow("429");
    client.socket.terminate();
    await soon(async () => (await server.metrics())['depthcast_connections{dialect="json"}']).toBe(0);
    await from("127.0.0.1");
  });

  test("pushed instruments and their levels are bounded, and a batch past either is refused whole", async () => {
    const { server } = await open({ maxPushedInstruments: 2, maxBookLevels: 3 });
    const outcome = async (message) => (await server.push(message)).body.error?.message ?? "applied";
    expect(await outcome({ symbol: "A", bids: levels(3, 1), asks: levels(3, 1) })).toBe("applied");
    expect(await outcome([{ symbol: "A", bids: [[1, 9]] }, { symbol: "B" }, { symbol: "C" }])).toContain(
      "C would be one more than the 2 instruments",
    );
    const fill = () => outcome({ symbol: "A", snapshot: true, bids: levels(3, 1), asks: levels(3, 1) });
    await fill();
    expect(await outcome([{ symbol: "B" }, { symbol: "a", asks: [[4, 1]] }])).toContain("more than the 3 levels");
    await fill();
    expect(
      await outcome({
        symbol: "A",
        bids: [
          [4, 2],
          [3, 0],
          [2, 2],
        ],
      }),
    ).toBe("applied");
    expect(await outcome({ symbol: "A", snapshot: true, bids: levels(4, 1) })).toContain("more than the 3 levels");
    expect((await server.get("/api/book?symbol=A")).body.bids).toEqual([
      [4, 2],
      [2, 2],
      [1, 1],
    ]);
    expect((await server.get("/api/instruments")).body).toHaveLength(1);
  });

  test("a client that asks and never reads is closed once its replies pile up", async () => {
    const { client, closed, server } = await open({ maxUnsentBytes: 1_000_000, maxRequestsPerSecond: 1e6 });
    client.socket.pause();
    // Each error repeats the name, so 40 MB of replies are asked for.
    for (let sent = 0; sent < 400; sent++) client.send({ action: "subscribe", channel: "x".repeat(100_000) });
    await soon(() => closed("too_slow")).toBe(1);
    client.socket.on("error", () => {}).resume();
    await closeCode(client);
    expect(client.replies.length).toBeLessThan(200);
    expect((await server.get("/healthz")).status).toBe(200);
  });

  test.each([
    ["GET", 1000],
    ["HEAD", 200_000],
    ["OPTIONS", 200_000],
  ])("so is an HTTP client that sends %s %i times and never reads", async (method, count) => {
    const { server } = await open({});
    const socket = dial(server.port, "127.0.0.1").on("error", () => {});
    onTestFinished(() => void socket.destroy());
    const ended = new Promise((resolve) => socket.on("close", resolve));
    await new Promise((resolve) =>
      socket.write(`${method} /page.js HTTP/1.1\r\nHost: localhost\r\n\r\n`.repeat(count), resolve),
    );
    await server.get("/healthz");
    socket.resume();
    await ended;
    // All the replies would be 40 MB or more.
    expect(socket.bytesRead).toBeLessThan(30e6);
  });

  test("a large reply reaches an HTTP client whole", async () => {
    const { server } = await open({ maxBookLevels: 400_000, maxRequestsPerSecond: 100 });
    await server.push({ symbol: "X", asks: levels(400_000, 1.23456789) });
    const { body } = await server.get("/api/book?symbol=X&depth=all");
    expect(String(body.asks) === String(levels(400_000, 1.23456789))).toBe(true);
    // It counts as a thousand requests.
    expect((await server.get("/api/book?symbol=X")).status).toBe(429);
  });

  test("a reader may stall only so long", async () => {
    const { server, client, clock, closed } = await open({ maxStallSeconds: 20 });
    await client.subscribe(channel("X"));
    client.socket.pause();
    let round = 0;
    const pushed = async () => {
      await server.push({ symbol: "X", bids: levels(20_000, ++round * 1e9) });
      return (await server.metrics()).depthcast_notifications_total;
    };
    // Once the socket is full, nothing more is sent.
    for (let [before, now] = [0, await pushed()]; now > before; ) [before, now] = [now, await pushed()];
    clock.advance(15_000);
    expect(await closed("too_slow")).toBe(0);
    clock.advance(10_000);
    client.socket.resume();
    expect(await closeCode(client)).toBe(4408);
    expect((await server.metrics()).depthcast_channels).toBe(0);
  });

  test("a peer that answers no ping is dropped, and one that does is kept", async () => {
    const { server, client } = await open({ maxIdleSeconds: 8 });
    const dead = await connect(server.wsUrl, { autoPong: false });
    await closeCode(dead);
    expect((await client.ask(PING)).result).toBe("pong");
  });
});
