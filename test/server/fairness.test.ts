import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { ApiError } from "../../src/market/errors.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { SendBufferBudget } from "../../src/server/limits/send-buffer-budget.js";
import { PushSource } from "../../src/sources/push/source.js";
import { HeldClock } from "../support/broker-server.js";
import { connect } from "../support/client.js";
import { CostlyClock } from "../support/costly-clock.js";
import { DrivenSource } from "../support/driven-source.js";
import { ENGINES } from "../support/engines.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const symbols = (count) => Array.from({ length: count }, (_, id) => `S${id}`);
const channel = (symbol) => `book.NSE:${symbol}.none.5.raw`;
const SYMBOLS = symbols(100);
const NAMES = SYMBOLS.map(channel);
const ENTRIES = SYMBOLS.map((symbol) => ({ symbol, exchange: "NSE" }));
const PING = { action: "ping" };

/** A protocol-level ping is answered at once, so its pong shows that the server has read all that came before. */
async function arrived({ socket }) {
  socket.ping();
  await once(socket, "pong");
}

describe.each(ENGINES)("on the %s engine", (engine) => {
  async function open(limits, listed = SYMBOLS) {
    const [clock, source] = [new CostlyClock(), new DrivenSource("driven")];
    source.catalog = new Catalog(listed.map((symbol) => ({ symbol: `NSE:${symbol}` })));
    let subscribed = 0;
    const want = source.want?.bind(source);
    source.want = (feed, demand) => {
      if (demand.detail > 0) subscribed++;
      want?.(feed, demand);
    };
    const server = await startTestServer({ engine, limits, clock, sources: () => [source] });
    const channels = async () => (await server.metrics()).depthcast_channels;
    return { server, clock, source, channels, subscribed: () => subscribed };
  }

  test.each([
    ["wsUrl", { action: "subscribe", channels: NAMES, id: 1 }, { action: "unsubscribe", channels: NAMES, id: 2 }],
    [
      "thalexUrl",
      { method: "public/subscribe", params: { channels: NAMES } },
      { method: "unsubscribe", params: { channels: NAMES } },
    ],
    ["openAlgoUrl", { action: "subscribe", symbols: ENTRIES }, { action: "unsubscribe_all" }],
  ])("at %s, a long request lets a bystander by, and keeps its place in order", async (url, join, leave) => {
    const { server, clock, channels, subscribed } = await open();
    const [heavy, bystander] = [await connect(server[url]), await connect(server.wsUrl)];
    if (url === "openAlgoUrl") await heavy.ask({ action: "auth", apikey: "k" });
    const before = heavy.texts.length;
    clock.hold();
    heavy.send(join);
    heavy.send(leave);
    bystander.send(PING);
    await Promise.all([arrived(heavy), arrived(bystander)]);
    for (let turn = 0; turn < 5; turn++) clock.turn();
    await bystander.until(() => bystander.replies.length === 1);
    expect(subscribed()).toBeGreaterThan(0);
    expect(subscribed()).toBeLessThan(15);

    clock.release();
    await heavy.until(() => heavy.replies.length === before + 2);
    const [joined, ...rest] = heavy.frames().slice(before);
    const left = rest.pop();
    expect(joined.result ?? joined.subscriptions).toHaveLength(100);
    expect(left.result ?? left.successful).toHaveLength(100);
    // OpenAlgo sends no tick of an instrument that has no data.
    expect(rest.map((frame) => frame.channel_name)).toEqual(url === "openAlgoUrl" ? [] : NAMES);
    expect(await channels()).toBe(0);
  });

  test("a refusal in the middle of a request follows its acknowledgement", async () => {
    const { server, clock, source, subscribed } = await open();
    const client = await connect(server.wsUrl);
    clock.hold();
    client.send({ action: "subscribe", channels: NAMES, id: 1 });
    await arrived(client);
    while (subscribed() < 2) clock.turn();
    source.host.feed({ symbol: "NSE:S0" }).refuse(new ApiError("upstream_refused", "No."));
    source.host.commit();
    clock.release();
    await client.until(() => client.replies.length === 2);
    expect(client.replies).toMatchObject([{ result: NAMES }, { channel: NAMES[0], error: { message: "No." } }]);
  });

  test("a connection that closes, even in the middle of a request, gives up its channels in slices", async () => {
    const { server, clock, source, channels, subscribed } = await open();
    const client = await connect(server.wsUrl);
    const feeds = SYMBOLS.map((symbol) => source.host.feed({ symbol: `NSE:${symbol}` }));
    const watched = () => feeds.filter((feed) => source.host.isWatched(feed)).length;
    clock.hold();
    client.send({ action: "subscribe", channels: NAMES });
    await arrived(client);
    while (subscribed() < 50) clock.turn();
    client.send("x".repeat(1024 * 1024 + 1));
    await once(client.socket, "close");
    clock.turn();
    expect(watched()).toBeGreaterThan(40);
    clock.release();
    await soon(channels).toBe(0);
    expect(subscribed()).toBeLessThan(55);
  });

  test("only a burst of requests may wait", async () => {
    const { server, clock } = await open({ maxRequestsPerSecond: 4 });
    const client = await connect(server.wsUrl);
    clock.hold();
    for (let sent = 0; sent < 22; sent++) client.send(PING);
    await arrived(client);
    client.send(PING);
    expect((await once(client.socket, "close"))[0]).toBe(4429);
    expect(client.replies).toHaveLength(2);

    const statuses = [];
    const calls = symbols(23).map(async () => statuses.push((await server.get("/api/instruments?limit=1")).status));
    await soon(() => statuses.toSorted()).toEqual([200, 200, 429]);
    clock.advance(5000);
    clock.release();
    await Promise.all(calls);
    expect(statuses.slice(3)).toEqual(Array(20).fill(200));
  });

  test("Thalex's list of instruments is built in slices, and sent whole", async () => {
    const listed = symbols(5200);
    const { server, clock } = await open({}, listed);
    const client = await connect(server.thalexUrl);
    clock.hold();
    client.send({ method: "public/instruments", id: 1 });
    await arrived(client);
    clock.turn();
    await arrived(client);
    expect(client.replies).toEqual([]);
    clock.release();
    await client.until(() => client.replies.length === 1);
    expect(client.replies[0].result.map((row) => row.instrument_name)).toEqual(listed.map((name) => `NSE:${name}`));
    expect(await client.ask({ method: "public/instruments", params: { underlying: "none" } })).toEqual({
      id: null,
      result: [],
    });
  });

  test("polls that mean the same share a lease, and others do not", async () => {
    const clock = new HeldClock();
    const server = await startTestServer({ engine, clock });
    await server.push({ symbol: "X", bids: [[7, 1]] });
    // A lease keeps its answer, and so its time, until the book changes.
    const poll = async (query) => {
      clock.advance(1000);
      return (await server.get(`/api/book?${query}`)).body;
    };
    const first = await poll("symbol=X&_=1");
    expect([await poll("symbol=X&_=2"), await poll("depth=10&grouping=none&symbol=x")]).toEqual([first, first]);
    expect((await poll("symbol=X&depth=9")).time).toBe(first.time + 3);
    expect((await poll("symbol=X&grouping=5")).bids).toEqual([[5, 1]]);
  });

  test("past the budget for unsent bytes, the reader that does not read is shed", async () => {
    const limits = { maxTotalUnsentBytes: 1_000_000, maxRequestsPerSecond: 1e6 };
    const server = await startTestServer({ engine, limits, clock: new HeldClock() });
    const [deaf, healthy] = [await connect(server.wsUrl), await connect(server.wsUrl)];
    deaf.socket.pause();
    // Each error repeats the name: 30 MB, which is within the limit of one connection.
    for (let sent = 0; sent < 300; sent++) deaf.send({ action: "subscribe", channel: "x".repeat(100_000) });
    await soon(async () => (await server.metrics())['depthcast_closed_connections_total{reason="over_budget"}']).toBe(
      1,
    );
    expect((await healthy.ask(PING)).result).toBe("pong");
  });
});

test("the budget sheds those with the most unsent first, by what they hold now", () => {
  const [budget, shed] = [new SendBufferBudget(100), []];
  const buffer = (name, bytes) => {
    const reader = {
      bytes,
      unsentBytes: () => reader.bytes,
      shed() {
        shed.push(name);
        budget.forget(reader);
      },
    };
    budget.note(reader);
    return reader;
  };
  buffer("has read since", 60).bytes = 5;
  buffer("middling", 30);
  buffer("worst", 45);
  expect(shed).toEqual([]);
  buffer("last straw", 25);
  expect(shed).toEqual(["worst"]);
});

test("a source that waits for a subscriber hears of it only after its snapshots, however they are sliced", async () => {
  const [source, heard] = [new PushSource({ clock: new HeldClock() }), []];
  source.onSubscribe = () => {
    heard.push(source.publish(["A", "B", "C"].map((symbol) => ({ symbol, bids: [[1, 1]], trades: [[1, 1]] }))));
  };
  const client = await connect((await startTestServer({ clock: new CostlyClock(), sources: () => [source] })).wsUrl);
  const channels = ["A", "B", "C"].map((symbol) => `book.${symbol}.none.5.raw`);
  const books = channels.map(client.track);
  client.send({ action: "subscribe", channels });
  await client.until(() => books.every(({ bids }) => bids.length > 0));
  expect([heard, books.map(({ trades }) => trades.length)]).toEqual([[3], [1, 1, 1]]);
});
