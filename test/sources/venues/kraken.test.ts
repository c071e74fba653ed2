import { readFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { krakenBook } from "../../mocks/packets.js";
import { hasRecordings, recording } from "../../support/prerequisites.js";
import { soon } from "../../support/soon.js";
import { serveUpstream } from "../../support/upstream-rig.js";

const digits = (value, decimals) => value.toFixed(decimals).replace(".", "").replace(/^0+/, "");
const checksum = ({ asks, bids }) =>
  crc32([...asks, ...bids].map(([price, amount]) => digits(price, 1) + digits(amount, 8)).join(""));
const bookRequests = ({ requests }) =>
  requests.map((data) => JSON.parse(data)).filter(({ params }) => params.channel === "book");

async function play(omit) {
  const { init, updates } = JSON.parse(readFileSync(recording("kraken/frames-v2.json"), "utf8"));
  const frames = [init, ...updates];
  const rig = await serveUpstream("kraken");
  const book = await rig.client.subscribe("book.btc/usd.none.10.raw");
  const seen = [];
  book.onFrame = () => seen.push(checksum(book));
  await soon(() => rig.mock.held().length).toBe(1);
  for (const [index, frame] of frames.entries()) {
    if (index !== omit) rig.mock.send(JSON.stringify(frame));
    await rig.mock.settled();
  }
  await rig.client.ask({ action: "ping" });
  return { ...rig, book, seen, init, sums: frames.map(({ data }) => data[0].checksum) };
}

test.runIf(hasRecordings())("all 510 recorded checksums hold, for the source and for its client", async () => {
  const { seen, sums, health, mock } = await play();
  expect(sums).toHaveLength(510);
  expect(seen).toEqual(sums.filter((sum, index) => sum !== sums[index - 1]));
  expect((await health()).decode_errors).toBe(0);
  expect(bookRequests(mock.peers.at(-1))).toEqual([
    { method: "subscribe", params: { channel: "book", symbol: ["BTC/USD"], depth: 10, snapshot: true } },
  ]);
});

test.runIf(hasRecordings())(
  "a lost update is caught, no book that failed is shown, and a new snapshot is asked for",
  async () => {
    const { seen, sums, book, mock, client, init, health } = await play(200);
    expect(seen.filter((sum) => !sums.includes(sum))).toEqual([]);
    expect([book.stale, seen.at(-1), (await health()).decode_errors]).toEqual([true, sums[199], 1]);
    expect(bookRequests(mock.peers.at(-1)).map(({ method }) => method)).toEqual([
      "subscribe",
      "unsubscribe",
      "subscribe",
    ]);
    mock.send(JSON.stringify(init));
    await client.until(() => !book.stale);
    expect(seen.at(-1)).toBe(sums[0]);
  },
);

test("a book that keeps failing is asked for three times, then after 15 s", async () => {
  const { client, mock, clock } = await serveUpstream("kraken");
  await client.subscribe("book.C1/USD.none.10.raw");
  await soon(mock.held).toEqual([[1]]);
  const subscriptions = async () => {
    await mock.settled();
    return bookRequests(mock.peers.at(-1)).filter(({ method }) => method === "subscribe").length;
  };
  for (let round = 0; round < 9; round++) mock.send(krakenBook("snapshot", "C1/USD", [["1.0", "1.0"]], []));
  expect(await subscriptions()).toBe(4);
  clock.advance(15_000);
  expect(await subscriptions()).toBe(5);
});

test("deep books have their own connection and keep long amounts whole; old trades are not new", async () => {
  const { client, mock } = await serveUpstream("kraken");
  const book = await client.follow("book.C1/USD.none.25.raw");
  const quote = await client.follow("quote.C1/USD.raw");
  await soon(mock.held).toEqual([[1], [1]]);
  const [base, deep] = [10, 1000].map((depth) =>
    mock.peers.find((peer) => bookRequests(peer)[0]?.params.depth === depth),
  );
  deep.send(krakenBook("snapshot", "C1/USD", [["0.1", "123456789012.12345678"]], []));
  await client.until(() => !book.stale);
  expect(client.texts.join()).toContain('"bid_changes":[[0.1,0,123456789012.12345678]]');
  const trade = (type, price) =>
    JSON.stringify({
      channel: "trade",
      type,
      data: [{ symbol: "C1/USD", side: "buy", price, qty: 0.25, timestamp: "2023-11-14T22:13:20.199001Z" }],
    });
  base.send(trade("snapshot", 100));
  await client.until(() => quote.latest.last_price === 100);
  base.send(trade("update", 100.5));
  await soon(() => book.frames.flatMap((frame) => frame.notification.trades)).toEqual([
    [100.5, 0.25, "buy", 1700000000.199001],
  ]);
});

test("a pair that Kraken refuses ends its subscription with Kraken's reason", async () => {
  const { client, mock } = await serveUpstream("kraken");
  expect((await client.ask({ action: "subscribe", channel: "book.BTC/US.none.10.raw" })).error.message).toContain(
    "Did you mean BTC/USD?",
  );
  await client.subscribe("book.C1/USD.none.10.raw");
  await soon(mock.held).toEqual([[1]]);
  mock.send('{"method":"subscribe","success":false,"error":"Currency pair not supported C1/USD","symbol":"C1/USD"}');
  await soon(() => client.replies.at(-1).error).toEqual({
    code: "upstream_refused",
    message: expect.stringContaining("not supported"),
  });
  await soon(mock.held).toEqual([]);
});

test.each([
  ["an empty snapshot of trades", { channel: "trade", type: "snapshot", data: [] }],
  ["a heartbeat and no snapshot", { channel: "heartbeat" }],
])("after a drop, %s revives the quote", async (_, frame) => {
  const { client, mock, clock } = await serveUpstream("kraken");
  const quote = await client.follow("quote.C1/USD.raw");
  await soon(mock.held).toEqual([[1]]);
  const trade = { symbol: "C1/USD", price: 5000, qty: 1, trade_id: 1, timestamp: new Date(clock.now()) };
  mock.send(JSON.stringify({ channel: "trade", type: "update", data: [trade] }));
  await client.until(() => quote.latest.last_price === 5000);
  mock.peers.at(-1).socket.terminate();
  await client.until(() => quote.stale);
  await soon(() => mock.peers[0]?.requests.join().includes('"trade"') || clock.advance(250)).toBe(true);
  await mock.settled();
  await client.ask({ action: "ping", id: 1 });
  expect(quote.stale).toBe(true);
  mock.send(JSON.stringify(frame));
  await soon(() => quote.stale).toBe(false);
});
