import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocketServer } from "ws";
import { SimulatorSource } from "../../src/sources/simulator/source.js";
import { collect, connectLibrary } from "../support/library.js";
import { freePort } from "../support/ports.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const RAW = { interval: "raw" };

describe.each([false, true])("with protobuf %s", (protobuf) => {
  test("keeps a sorted book, a quote and candles", async () => {
    const server = await startTestServer();
    const client = connectLibrary(server.wsUrl, { protobuf });
    const streams = [client.book("X", { depth: 2, ...RAW }), client.quote("X", RAW), client.candles("X", "1s")];
    const [books, quotes, bars] = streams.map(collect);
    await soon(() => bars.at(-1)?.status).toBe("stale");
    await server.push('{"symbol":"X","bids":[[1,0.1],[3,0.2],[2,0.7]],"asks":[[5,1],[4,2]],"trades":[[4,1,"buy",20]]}');
    await server.push('{"symbol":"X","bids":[[3,0]],"asks":[[4.5,3]],"trades":[[3,2,null,10.5]]}');
    await soon(() => JSON.stringify(bars.at(-1).candles)).toBe("[[10,3,3,3,3,2],[20,4,4,4,4,1]]");
    await soon(() => quotes.at(-1).quote).toMatchObject({ last_price: 4, last_time: 20, bid_price: 2, open: null });
    expect(books.map(({ status, bids, asks, trades }) => JSON.stringify([status, bids, asks, trades]))).toEqual([
      '["stale",[],[],[]]',
      '["live",[[3,0.2],[2,0.7]],[[4,2],[5,1]],[[4,1,"buy",20]]]',
      '["live",[[2,0.7],[1,0.1]],[[4,2],[4.5,3]],[[3,2,null,10.5]]]',
    ]);
    expect(books.at(-1)).toMatchObject({ totalBidAmount: 0.8, totalAskAmount: 5, sourceDepth: null });
  });

  test("reports a restart and comes back with the new book", async () => {
    const first = await startTestServer({ port: await freePort() });
    await first.push({ symbol: "X", bids: [[1, 1]] });
    const books = collect(connectLibrary(first.wsUrl, { protobuf }).book("X"));
    await soon(() => books.length).toBe(1);
    await first.stop();
    await soon(() => books.at(-1)).toMatchObject({ status: "disconnected", bids: [[1, 1]] });
    await (await startTestServer({ port: first.port })).push({ symbol: "X", bids: [[2, 2]] });
    await soon(() => books.at(-1)).toMatchObject({ status: "live", bids: [[2, 2]] });
  });
});

test("a slow loop gets the latest book with every trade, and ends with the client", async () => {
  const server = await startTestServer();
  const client = connectLibrary(server.wsUrl);
  const stream = client.book("X", RAW);
  const iterator = stream[Symbol.asyncIterator]();
  await iterator.next();
  for (const amount of [1, 2, 3]) await server.push({ symbol: "X", bids: [[1, amount]], trades: [[1, amount]] });
  await soon(() => stream.current.bids).toEqual([[1, 3]]);
  const { value } = await iterator.next();
  expect([value.bids, value.trades.map((trade) => trade[1])]).toEqual([[[1, 3]], [1, 2, 3]]);
  const late = collect(client.book("X", RAW));
  await soon(() => late).toMatchObject([{ bids: [[1, 3]], trades: [] }]);
  const pending = iterator.next();
  client.close();
  expect((await pending).done).toBe(true);
  expect(late.at(-1).status).toBe("disconnected");
});

test("a refusal ends a loop with the server's reason, and spares other channels", async () => {
  const server = await startTestServer({ sources: (environment) => [new SimulatorSource({ seed: 1 }, environment)] });
  const client = connectLibrary(server.wsUrl, { protobuf: true });
  const books = collect(client.book("SIM:TEA"));
  await expect(client.book("KCN/EU")[Symbol.asyncIterator]().next()).rejects.toMatchObject({
    code: "unknown_symbol",
    message: expect.stringContaining("Did you mean KCN/EUR?"),
  });
  await soon(() => books.at(-1)).toMatchObject({ status: "live", sourceDepth: 5 });
  expect(client.book("X", { grouping: 1e-7, depth: "all" }).channel).toBe("book.X.0_0000001.all.100ms");
});

/** A real server never breaks its promise, so this one is scripted. */
async function scriptedServer(onRequest) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  const actions = [];
  server.on("connection", (socket) =>
    socket.on("message", (data) => {
      actions.push(JSON.parse(data).action);
      for (const frame of onRequest(actions)) socket.send(JSON.stringify(frame));
    }),
  );
  onTestFinished(() => server.close());
  await once(server, "listening");
  return { actions, client: connectLibrary(`ws://127.0.0.1:${server.address().port}`) };
}

const frame = (seq, change, total, snapshot) => ({
  channel_name: "book.X.none.10.100ms",
  notification: { trades: [], bid_changes: [change], ask_changes: [], total_bid_amount: total, total_ask_amount: 0 },
  seq,
  snapshot,
});

test.each([
  ["seq", frame(3, [1, 5, 6], 6)],
  ["old amount", frame(2, [1, 4, 6], 6)],
  ["total", frame(2, [1, 5, 6], 6.00000001)],
])("a wrong %s is never shown, and brings a new snapshot", async (_, wrong) => {
  const { actions, client } = await scriptedServer(({ length }) => {
    if (length === 1) return [frame(1, [1, 0, 5], 5, true), wrong, frame(wrong.seq + 1, [1, 5, 7], 7)];
    return length === 3 ? [frame(9, [2, 0, 8], 8, true)] : [];
  });
  const books = collect(client.book("X"));
  await soon(() => books.map(({ status, bids }) => `${status} ${bids}`)).toEqual(["live 1,5", "stale 1,5", "live 2,8"]);
  expect(actions).toEqual(["subscribe", "unsubscribe", "subscribe"]);
});

test("a server that goes silent is pinged, then left for a new connection", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  const { actions, client } = await scriptedServer(({ length }) =>
    length === 1 ? [frame(1, [1, 0, 5], 5, true)] : [],
  );
  const books = [];
  await new Promise((resolve) => client.book("X").subscribe((book) => resolve(books.push(book))));
  vi.advanceTimersByTime(10_000);
  await soon(() => actions).toEqual(["subscribe", "ping"]);
  vi.advanceTimersByTime(5000);
  expect(books[1]).toMatchObject({ status: "disconnected", error: { message: "the server does not answer" } });
  await soon(() => actions.at(2)).toBe("subscribe");
});

test("a merged change fits by its prev_seq, whatever its seq", async () => {
  const { client } = await scriptedServer(({ length }) =>
    length === 1
      ? [
          frame(1, [1, 0, 5], 5, true),
          { ...frame(4, [1, 5, 6], 6), prev_seq: 1 },
          { ...frame(5, [1, 6, 7], 7), prev_seq: 3 },
        ]
      : [],
  );
  const books = collect(client.book("X"));
  await soon(() => books.map(({ status, staleReason, bids }) => `${status} ${staleReason} ${bids}`)).toEqual([
    "live null 1,5",
    "live null 1,6",
    "stale sequence_gap 1,6",
  ]);
});
