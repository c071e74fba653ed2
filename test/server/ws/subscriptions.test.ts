import { describe, expect, test } from "vitest";
import { SimulatorSource } from "../../../src/sources/simulator/source.js";
import { connect } from "../../support/client.js";
import { ENGINES } from "../../support/engines.js";
import { startTestServer } from "../../support/server.js";

const CHANNEL = "book.KCN/EUR.none.2.raw";
const OPENING = {
  symbol: "KCN/EUR",
  snapshot: true,
  bids: [
    [86497, 2.5],
    [86496, 0.0188],
    [86490, 7],
  ],
  asks: [["86498", "0.05780000"]],
};

describe.each(ENGINES)("on the %s engine", (engine) => {
  async function open() {
    const server = await startTestServer({ engine });
    await server.push(OPENING);
    return { server, client: await connect(server.wsUrl) };
  }

  test("a snapshot and a change are spelled as the protocol gives them", async () => {
    const { server, client } = await open();
    const book = await client.subscribe(CHANNEL);
    const trades = [[86498, 0.0578, "buy", 1764625278.101]];
    await server.push({ symbol: "KCN/EUR", bids: [[86498, 0.0578]], asks: [[86498, 0]], trades });
    await client.until(() => book.frames.length === 2);
    expect(client.texts.map((text) => text.replace(/"time":\d{10}(\.\d{1,6})?\}/, '"time":T}'))).toEqual([
      `{"channel_name":"${CHANNEL}","notification":{"trades":[],"bid_changes":[[86497,0,2.5],[86496,0,0.0188]],"ask_changes":[[86498,0,0.0578]],"total_bid_amount":2.5188,"total_ask_amount":0.0578,"time":T},"seq":1,"snapshot":true,"source":"push"}`,
      `{"channel_name":"${CHANNEL}","notification":{"trades":[[86498,0.0578,"buy",1764625278.101]],"bid_changes":[[86498,0,0.0578],[86496,0.0188,0]],"ask_changes":[[86498,0.0578,0]],"total_bid_amount":2.5578,"total_ask_amount":0,"time":T},"seq":2}`,
    ]);
  });

  test("a total of over 15 digits is written in full", async () => {
    const { server, client } = await open();
    await server.push('{"symbol":"W","bids":[[2,123456789.5],[1,0.00000001]]}');
    await client.subscribe("book.W.none.all.raw");
    expect(client.texts[0]).toContain('"total_bid_amount":123456789.50000001,');
  });

  test("the acknowledgement precedes the snapshots, and each bad channel is answered once", async () => {
    const { client } = await open();
    const good = [CHANNEL, "book.kcn/eur.5.all.1s"];
    const books = good.map(client.track);
    client.send({ action: "subscribe", channels: [good[0], "nonsense", good[1], "nonsense"], id: 7 });
    await client.until(() => books[1].frames.length === 1);
    expect(client.texts.map((text) => JSON.parse(text))).toMatchObject([
      { error: { code: "invalid_channel" }, channel: "nonsense", id: 7 },
      { id: 7, result: good },
      { channel_name: good[0] },
      { channel_name: good[1] },
    ]);
    expect(JSON.stringify([books[1].bids, books[1].asks])).toBe("[[[86495,2.5188],[86490,7]],[[86500,0.0578]]]");
  });

  test("subscribing twice changes nothing, and subscribing anew gives a new snapshot", async () => {
    const { server, client } = await open();
    const first = await client.subscribe(CHANNEL);
    client.send({ action: "subscribe", channel: CHANNEL });
    expect(await client.ask({ action: "subscriptions", id: 8 })).toEqual({ id: 8, result: [CHANNEL] });
    expect(await client.ask({ action: "unsubscribe", channel: CHANNEL, id: "u" })).toEqual({
      id: "u",
      result: [CHANNEL],
    });
    await server.push({ symbol: "KCN/EUR", asks: [[86498, 1]] });
    expect(await client.ask({ action: "ping" })).toEqual({ result: "pong" });
    expect(first.frames).toHaveLength(1);
    expect((await client.subscribe(CHANNEL)).asks).toEqual([[86498, 1]]);
  });

  test("malformed requests are answered and leave the connection's channels working", async () => {
    const { server, client } = await open();
    const book = await client.subscribe(CHANNEL);
    for (const [request, code] of [
      ["{", "invalid_json"],
      ["", "invalid_json"],
      ["null", "invalid_request"],
      ["[]", "invalid_request"],
      [{ action: "dance" }, "invalid_request"],
      [{ action: "subscribe" }, "invalid_request"],
      [{ action: "subscribe", channels: [5] }, "invalid_request"],
      [{ action: "ping", id: {} }, "invalid_request"],
      [{ action: "unsubscribe", channel: "book" }, "invalid_channel"],
      [{ action: "subscribe", channel: "book.A\nB.none.1.raw" }, "unknown_symbol"],
    ]) {
      expect((await client.ask(request)).error.code, JSON.stringify(request)).toBe(code);
    }
    expect((await client.ask('{"action":"authenticate","api_key":hunter2}')).error.message).not.toContain("hunter");
    await server.push({ symbol: "KCN/EUR", asks: [[86498, 1]] });
    await client.until(() => book.frames.length === 2);
    expect(book.asks).toEqual([[86498, 1]]);
  });

  test("a symbol not seen yet starts empty and stale, and goes live without waiting for the interval", async () => {
    const { server, client } = await open();
    const book = await client.subscribe('book.<b>"new".none.5.60s');
    expect([book.stale, book.bids]).toEqual([true, []]);
    await server.push({ symbol: '<B>"NEW"', bids: [[-0.5, 1]] });
    await client.until(() => !book.stale);
    expect(book.bids).toEqual([[-0.5, 1]]);
  });

  test("a mistyped symbol gets a suggestion", async () => {
    const sources = (environment) => [new SimulatorSource({ seed: 1 }, environment)];
    const client = await connect((await startTestServer({ engine, sources })).wsUrl);
    expect(await client.ask({ action: "subscribe", channel: "book.KCN/EU.none.5.1s" })).toEqual({
      error: { code: "unknown_symbol", message: "No instrument KCN/EU. Did you mean KCN/EUR?" },
      channel: "book.KCN/EU.none.5.1s",
    });
  });

  test("/api/book follows the book, at any depth and grouping", async () => {
    const { server } = await open();
    const get = async (query) => (await server.get(`/api/book?symbol=kcn%2Feur&${query}`)).body;
    const top = {
      symbol: "KCN/EUR",
      source: "push",
      bids: [[86497, 2.5]],
      asks: [[86498, 0.0578]],
      total_bid_amount: 2.5,
    };
    expect(await get("depth=1")).toEqual({ ...top, total_ask_amount: 0.0578, time: expect.any(Number) });
    expect((await get("depth=all&grouping=10")).bids).toEqual([[86490, 9.5188]]);
    await server.push({ symbol: "KCN/EUR", bids: [[86497, 0]] });
    expect((await get("depth=1")).bids).toEqual([[86496, 0.0188]]);
    expect((await server.get("/api/book?symbol=NEW")).body).toMatchObject({ bids: [], stale: true });
  });

  test("/api/instruments searches, and /healthz names the engine and the source", async () => {
    const { server } = await open();
    await server.push([{ symbol: "EUR/USD" }, { symbol: "ABC" }]);
    const found = async (query) => (await server.get(`/api/instruments?${query}`)).body.map(({ symbol }) => symbol);
    expect(await found("q=eur")).toEqual(["EUR/USD", "KCN/EUR"]);
    expect(await found("limit=1")).toEqual(["KCN/EUR"]);
    expect(await found("q=(")).toEqual([]);
    await server.push({ symbol: "KCN/EUR", bids: [[90000, 1]] });
    const health = { status: "ok", engine, sources: [{ name: "push", state: "live" }], crossed_books: 1 };
    expect((await server.get("/healthz")).body).toMatchObject(health);
  });

  test.each([
    ["/api/book", 400, "invalid_request"],
    ["/api/book?symbol=X&depth=0", 400, "invalid_request"],
    ["/api/instruments?limit=x", 400, "invalid_request"],
    ["/api/ingest", 405, "invalid_request"],
    ["/nowhere", 404, "not_found"],
  ])("GET %s answers %i", async (path, status, code) => {
    const server = await startTestServer({ engine });
    expect(await server.get(path)).toMatchObject({ status, body: { error: { code } } });
  });
});
