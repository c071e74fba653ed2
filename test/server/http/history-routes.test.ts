import { describe, expect, test } from "vitest";
import { SimulatorSource } from "../../../src/sources/simulator/source.js";
import { DrivenSource } from "../../support/driven-source.js";
import { connectLibrary } from "../../support/library.js";
import { serveWithPast } from "../../support/recorded-past.js";
import { startTestServer } from "../../support/server.js";
import { SteppedClock } from "../../support/stepped-clock.js";

const NOW = 1_700_000_000;
const amounts = ({ trades }) => trades.map(([, amount]) => amount);
const refusal = (code, words) => ({ code, message: expect.stringContaining(words) });

async function serveFromMemory(options = {}) {
  const [source, clock] = [new DrivenSource("main"), new SteppedClock()];
  const server = await startTestServer({ sources: () => [source], clock, ...options });
  return { server, source, clock, client: connectLibrary(server.wsUrl) };
}

describe("a server that records", () => {
  test("gives the book of a moment in any form of time, and its trades in pages, to a client with the key", async () => {
    const { server, start } = await serveWithPast({ access: { apiKeys: ["right"] } });
    const client = connectLibrary(server.wsUrl, { apiKey: "right" });
    const date = new Date((start + 100) * 1000);
    for (const at of [start + 100, date, date.toISOString()]) {
      expect(await client.bookAt("x", at)).toEqual({
        ...{ time: start + 100, status: "live", staleReason: null, totalBidAmount: 50, totalAskAmount: 20 },
        ...{
          bids: [
            [99, 10],
            [97, 40],
          ],
          asks: [[101, 20]],
        },
      });
    }
    expect(await client.bookAt("X", start + 300, { depth: 1, grouping: 5 })).toMatchObject({
      bids: [[95, 170]],
      asks: [[105, 20]],
    });
    expect(await client.bookAt("X", start + 420)).toMatchObject({ status: "stale", staleReason: "disconnected" });
    await expect(client.bookAt("X", start - 60)).rejects.toMatchObject({ code: "not_kept" });
    expect(await client.history("X")).toMatchObject({ recording: true, from: expect.closeTo(start) });

    const first = await client.trades("X", { from: start, limit: 2 });
    const second = await client.trades("X", { cursor: first.next, limit: 2 });
    expect([first.trades[0], amounts(first), amounts(second), second.next]).toEqual([
      [100, 1, "buy", start + 10],
      [1, 2],
      [3, 4],
      undefined,
    ]);

    for (const route of ["book?at=1&", "trades?", "depth?from=1&", "history?"]) {
      expect((await server.get(`/api/${route}symbol=X`)).status).toBe(401);
    }
  });

  test("samples depth evenly within what is kept, and charges for the reading", async () => {
    const { server, start } = await serveWithPast({ limits: { maxRequestsPerSecond: 10 } });
    const client = connectLibrary(server.wsUrl);
    const { from, samples } = await client.depthHistory("X", { from: 0, to: start + 630, samples: 4 });
    expect(from).toBeCloseTo(start);
    expect(samples.map(({ time, bids, staleReason }) => [Math.round(time - start), bids[1]?.[1], staleReason])).toEqual(
      [
        [0, 40, null],
        [210, 160, null],
        [420, 160, "disconnected"],
        [630, undefined, "not_recorded"],
      ],
    );
    const iso = new Date(start * 1000).toISOString();
    await expect(client.depthHistory("X", { from: 1, to: 2 })).rejects.toMatchObject(refusal("not_kept", iso));
    await client.depthHistory("X", { from: start, samples: 1000 });
    await expect(client.history()).rejects.toMatchObject({ code: "limit_exceeded" });
  });
});

describe("a server that does not record", () => {
  test("says so, and never gives the live book for a past one", async () => {
    const { client, source } = await serveFromMemory();
    source.snapshot(1);
    expect(await client.history("nothing")).toEqual({ recording: false, from: null, to: null });
    await expect(client.bookAt("X", NOW)).rejects.toMatchObject(refusal("not_kept", "--record"));
    await expect(client.depthHistory("X", { from: NOW })).rejects.toMatchObject(refusal("not_kept", "--record"));
    await expect(client.bookAt("X", undefined)).rejects.toMatchObject(refusal("invalid_request", "needs a time"));
  });

  test("pages through trades of one instant while more come, and refuses to skip forgotten ones", async () => {
    const { client, source } = await serveFromMemory();
    expect(await client.trades("X")).toEqual({ trades: [], next: undefined });
    for (const amount of [1, 2, 3]) source.trade(amount, NOW);
    const first = await client.trades("X", { from: NOW, limit: 2 });
    source.trade(4, NOW);
    const second = await client.trades("X", { cursor: first.next, limit: 2 });
    expect([amounts(first), amounts(second), second.next]).toEqual([[1, 2], [3, 4], undefined]);
    expect(amounts(await client.trades("X", { limit: 1 }))).toEqual([4]);
    await expect(client.trades("X", { to: NOW })).rejects.toMatchObject(refusal("not_kept", "2023-11-14T22:13:20"));
    for (let count = 0; count < 100; count++) source.trade(5, NOW);
    await expect(client.trades("X", { cursor: first.next, limit: 2 })).rejects.toMatchObject({ code: "not_kept" });
  });

  test("gives ranges of bars", async () => {
    const { client, source, clock } = await serveFromMemory();
    for (let second = 0; second < 5; second++, clock.advance(1000)) source.trade(1, NOW + second);
    const starts = async (range) => (await client.candleHistory("X", "1s", range)).candles.map(([time]) => time - NOW);
    expect(await starts({ from: NOW + 1, limit: 2 })).toEqual([1, 2]);
    expect(await starts({ to: NOW + 4, limit: 2 })).toEqual([2, 3]);
    for (const range of [{ to: NOW }, { from: NOW + 60 }]) {
      await expect(starts(range)).rejects.toMatchObject(refusal("not_kept", "from 2023-11-14T22:13:20"));
    }
  });

  test("names what is wrong with a request", async () => {
    const { server } = await serveFromMemory();
    for (const [request, words] of Object.entries({
      "book?symbol=X&at=yesterday": "ISO 8601",
      "book?symbol=X&at=1700000000000": "milliseconds",
      "book?at=1": "Name the instrument",
      "trades?symbol=X&from=2&to=1": "later than",
      "trades?symbol=X&limit=5001": "1 to 5000",
      "trades?symbol=X&cursor=7": "earlier page",
      "candles?symbol=X&limit=0": "1 to 1000",
      "depth?symbol=X": '"from" needs a time',
      "depth?symbol=X&from=1&samples=1001": "1 to 1000",
      "depth?symbol=X&from=1&depth=all": "Samples times depth",
    })) {
      expect(await server.get(`/api/${request}`)).toEqual({
        status: 400,
        body: { error: refusal("invalid_request", words) },
      });
    }
  });

  test("has five minutes of the simulator's depth from the start, with walls that rest", async () => {
    const { client } = await serveFromMemory({
      sources: (environment) => [new SimulatorSource({ seed: 1 }, environment)],
    });
    for (const symbol of ["KCN/EUR", "SIM:BANK"]) {
      const { from, samples } = await client.depthHistory(symbol, { from: NOW - 300, samples: 11 });
      const median = samples
        .flatMap(({ bids }) => bids.map(([, amount]) => amount))
        .sort((a, b) => a - b)
        .at(110);
      const walls = samples.map(({ bids }) => bids.filter(([, amount]) => amount > 10 * median).map(String));
      expect([from, samples.length]).toEqual([NOW - 300, 11]);
      expect(samples.every(({ bids, asks }) => bids[0][0] < asks[0][0])).toBe(true);
      expect(walls.filter((now, at) => now.some((wall) => walls[at - 1]?.includes(wall))).length).toBeGreaterThan(5);
    }
  });

  test("is reported as out of reach once it has stopped", async () => {
    const { server, client } = await serveFromMemory();
    await server.stop();
    await expect(client.history()).rejects.toMatchObject({ code: "disconnected" });
  });
});
