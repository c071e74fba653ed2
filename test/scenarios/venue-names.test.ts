import { expect, test } from "vitest";
import { FeedNode } from "../../src/cluster/feed-node.js";
import { NatsSource } from "../../src/cluster/nats-source.js";
import { Recorder } from "../../src/history/recorder.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { PushSource } from "../../src/sources/push/source.js";
import { withSharedNames } from "../../src/sources/venues/shared-names.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { HeldClock } from "../support/broker-server.js";
import { scratchFolder } from "../support/cli.js";
import { connect } from "../support/client.js";
import { startNats } from "../support/nats.js";
import { hasProgram } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

const OPTION = {
  ...{ instrument_name: "BTC-25DEC37-90000-P", type: "option", option_type: "put", underlying: "BTCUSD" },
  ...{ strike_price: 90000, expiry_date: "2037-12-25", expiration_timestamp: 2145340800 },
};
/** A Thalex that also lists one of Kraken's names. */
const THALEX = {
  hear(data, peer) {
    const { method, id } = JSON.parse(data);
    if (method !== "public/instruments") return UPSTREAMS.thalex.hear(data, peer);
    const perpetuals = ["C1/USD", "C2-PERPETUAL"].map((instrument_name) => ({ instrument_name, type: "perpetual" }));
    peer.send(JSON.stringify({ id, result: [...perpetuals, OPTION] }));
  },
};

async function serveVenues(order, options = {}) {
  const mocks = { kraken: await mockUpstream(UPSTREAMS.kraken, 5), thalex: await mockUpstream(THALEX, 5) };
  const create = (name, environment) =>
    name === "push"
      ? new PushSource(environment)
      : UPSTREAMS[name].create({ upstream: mocks[name].url, credentials: () => ({}), depth: 10 }, environment);
  const sources = (environment) => order.map((name) => create(name, environment));
  const server = await startTestServer({ sources, ...options });
  const sendBook = async (name, bid) => {
    await soon(() => mocks[name].held().flat()).toContain(1);
    mocks[name].send(UPSTREAMS[name].book(1, bid, bid + 1).replace("C1-PERPETUAL", "C1/USD"));
  };
  return { server, ...mocks, sendBook, client: await connect(server.wsUrl) };
}

const book = (client, symbol) => client.subscribe(`book.${symbol}.none.10.raw`);
const shows = (held) => soon(() => [held.bids[0]?.[0], held.frames.at(-1).stale === true]);
const bookRequests = (mock) => mock.peers.flatMap(({ requests }) => requests).filter((text) => /"book"/.test(text));
const pushed = (symbol) => ({ symbol, snapshot: true, bids: [[7, 1]], trades: [[7, 1, "buy", Date.now() / 1000]] });

test.each(["kraken", "kraken,push"])("on %s, one subscription serves both spellings", async (order) => {
  const { client, kraken, sendBook } = await serveVenues(order.split(","));
  const bare = await book(client, "C1/USD");
  await sendBook("kraken", 100);
  await shows(bare).toEqual([100, false]);
  const prefixed = await book(client, "kraken:c1/usd");
  expect([prefixed.bids[0][0], prefixed.frames[0].stale]).toEqual([100, undefined]);
  expect(bookRequests(kraken)).toHaveLength(1);
});

test.each(["kraken,push", "push,kraken"])("on %s, push stands in only for the bare name", async (order) => {
  const { server, client, kraken, sendBook } = await serveVenues(order.split(","));
  const [prefixed, bare] = [await book(client, "KRAKEN:C1/USD"), await book(client, "C1/USD")];
  await server.push(pushed("C1/USD"));
  expect((await server.push(pushed("KRAKEN:C1/USD"))).body.error.message).toContain("the prefix of a venue");
  await shows(bare).toEqual([7, false]);
  await sendBook("kraken", 100);
  const trade = { symbol: "C1/USD", price: 101, qty: 2, side: "buy", trade_id: 1, timestamp: new Date() };
  kraken.send(JSON.stringify({ channel: "trade", type: "update", data: [trade] }));
  await shows(prefixed).toEqual([100, false]);
  await soon(() => prefixed.trades.map(([price]) => price)).toEqual([101]);
  kraken.send(JSON.stringify({ channel: "status", data: [{ system: "maintenance" }] }));
  await shows(prefixed).toEqual([100, true]);
  await shows(bare).toEqual([7, false]);
  const quote = await client.follow("quote.KRAKEN:C1/USD.100ms");
  expect(quote.frames[0]).toMatchObject({ source: "kraken", notification: { last_price: 101 } });
  await expect(book(client, "KRAKEN:NONE/USD")).rejects.toThrow("No instrument");
});

test("a bare name that two venues list is the first's alone, and each has its prefix", async () => {
  const { server, client, sendBook } = await serveVenues(["kraken", "thalex"]);
  const [bare, onThalex] = [await book(client, "C1/USD"), await book(client, "THALEX:C1/USD")];
  await sendBook("thalex", 200);
  await shows(onThalex).toEqual([200, false]);
  await shows(bare).toEqual([undefined, true]);
  await sendBook("kraken", 100);
  for (const held of [bare, await book(client, "KRAKEN:C1/USD")]) await shows(held).toEqual([100, false]);
  const found = async (query) =>
    (await server.get(`/api/instruments?${query}`)).body.map(({ symbol, venue }) => `${symbol} ${venue}`);
  expect(await found("q=C1/USD")).toEqual(["C1/USD KRAKEN", "THALEX:C1/USD THALEX"]);
  expect(await found("q=kraken:btc")).toEqual(["KRAKEN:BTC/USD KRAKEN"]);
  expect(await found("limit=2")).toEqual(["BTC/USD KRAKEN", "THALEX:C1/USD THALEX"]);
  await expect(book(client, "KRAKEN:C2-PERPETUAL")).rejects.toThrow("No instrument");
});

test("a venue whose list is missing takes no other venue's names", () => {
  const environment = { clock: new HeldClock(), log: createLog("silent") };
  // These are never started, so they have no lists.
  const [kraken, binance] = ["kraken", "binance"].map((name) => UPSTREAMS[name].create({}, environment));
  const replay = { name: "replay", catalog: new Catalog(), acceptsUnknown: true };
  const okx = { name: "okx", venue: "OKX", catalog: new Catalog([{ symbol: "OKX:A", venue: "OKX" }]) };
  const market = new Market(withSharedNames([kraken, binance, replay, okx], environment.clock));
  const serving = (symbol) => market.listing(symbol).feeds.map(({ source }) => source.name);
  expect(["OKX:A", "BINANCE:A", "KRAKEN:A", "A"].map(serving)).toEqual([
    ["okx"],
    ["binance"],
    ["kraken"],
    ["kraken", "replay"],
  ]);
  expect(serving("DERIBIT:A")).not.toContain("binance");
  // In upper case this name is twice as long, and over the limit on names.
  expect(serving("ß".repeat(65))).toEqual(["kraken", "replay"]);
  for (const name of ["OKX:B", "KRAKEN:KRAKEN:A", "KRAKEN:OKX:A"])
    expect(() => market.listing(name)).toThrow("No instrument");
  expect(() => market.listingOf({ symbol: "OKX:B" })).toThrow("No instrument");
});

test.each(["kraken", "kraken,push"])("on %s, either spelling has a past", async (order) => {
  const sinks = [new Recorder(scratchFolder(), { clock: systemClock, log: createLog("silent") })];
  const { server, client, sendBook } = await serveVenues(order.split(","), { sinks });
  const held = await book(client, "KRAKEN:C1/USD");
  await sendBook("kraken", 100);
  await shows(held).toEqual([100, false]);
  for (const symbol of ["KRAKEN:C1/USD", "C1/USD"])
    await soon(async () => (await server.get(`/api/book?symbol=${symbol}&at=${Date.now() / 1000}`)).body).toMatchObject(
      {
        bids: [[100, 10]],
      },
    );
});

test("with push beside it, Kraken is unsubscribed when neither spelling is wanted, and subscribed again", async () => {
  const clock = new HeldClock();
  const { client, kraken, sendBook } = await serveVenues(["kraken", "push"], { clock });
  const leave = (symbol) => client.ask({ action: "unsubscribe", channel: `book.${symbol}.none.10.raw`, id: 1 });
  const [, prefixed] = [await book(client, "C1/USD"), await book(client, "KRAKEN:C1/USD")];
  await sendBook("kraken", 100);
  await leave("C1/USD");
  await kraken.pass(clock, 6000);
  await sendBook("kraken", 101);
  await shows(prefixed).toEqual([101, false]);
  await leave("KRAKEN:C1/USD");
  await kraken.pass(clock, 6000);
  await soon(kraken.held).toEqual([]);
  const again = await client.subscribe("book.KRAKEN:C1/USD.none.5.raw");
  expect(again.stale).toBe(true);
  await sendBook("kraken", 102);
  await shows(again).toEqual([102, false]);
});

test("with push beside it, Kraken's refusal ends only the name with the prefix", async () => {
  const { server, client, kraken } = await serveVenues(["kraken", "push"]);
  const [bare] = [await book(client, "C1/USD"), await book(client, "KRAKEN:C1/USD")];
  await soon(() => kraken.held().flat()).toContain(1);
  const error = "Currency pair not supported C1/USD";
  kraken.send(JSON.stringify({ method: "subscribe", success: false, symbol: "C1/USD", error }));
  await soon(() => client.replies.filter(({ error }) => error)).toMatchObject([
    { channel: "book.KRAKEN:C1/USD.none.10.raw", error: { code: "upstream_refused" } },
  ]);
  await server.push(pushed("C1/USD"));
  await shows(bare).toEqual([7, false]);
});

async function expectTermsAndFunding(server, thalex) {
  expect((await server.get("/api/instruments?q=90000")).body).toMatchObject([
    {
      ...{ venue: "THALEX", kind: "option", amount_unit: "BTC", contract_size: 1, contract_unit: "BTC" },
      ...{ expiry_date: "2037-12-25", expiry_time: 2145340800, strike: 90000, option_type: "put" },
    },
  ]);
  const quote = await (await connect(server.wsUrl)).follow("quote.THALEX:C2-PERPETUAL.raw");
  await soon(() => thalex.peers.flatMap(({ requests }) => requests).join()).toContain("ticker.C2-PERPETUAL");
  const notification = { mark_price: 3000.2, index: 3000.1, funding_rate: -0.0000125 };
  thalex.send(JSON.stringify({ channel_name: "ticker.C2-PERPETUAL.100ms", notification }));
  await soon(() => quote.frames.at(-1).notification).toMatchObject({
    ...{ mark_price: 3000.2, index_price: 3000.1, funding_rate: -0.0000125, next_funding_time: null },
  });
}

test("Thalex's terms and funding reach clients", async () => {
  const { server, thalex } = await serveVenues(["thalex"]);
  await expectTermsAndFunding(server, thalex);
});

test.runIf(hasProgram("nats-server")).each(["kraken,thalex", "push,kraken,thalex"])(
  "prefixes, terms and funding hold through an edge of %s",
  async (order) => {
    const [nats, clock, log] = [await startNats(), new HeldClock(), createLog("silent")];
    const settings = { urls: [nats.url], subject: "depthcast", tls: {}, credentials: () => ({}) };
    const sinks = [new FeedNode(settings, { clock: new HeldClock(), log })];
    const { server, sendBook, thalex } = await serveVenues(order.split(","), { sinks });
    const source = new NatsSource(settings, { clock, log });
    const edge = await startTestServer({ clock, sources: (environment) => [new PushSource(environment), source] });
    await soon(() => source.catalog.size || clock.advance(1000)).toBe(9);
    const client = await connect(edge.wsUrl);
    const [onKraken, onThalex] = [await book(client, "KRAKEN:C1/USD"), await book(client, "THALEX:C1/USD")];
    await server.push(pushed("C1/USD"));
    await edge.push(pushed("KRAKEN:C1/USD"));
    await sendBook("kraken", 100);
    await sendBook("thalex", 200);
    await shows(onKraken).toEqual([100, false]);
    await shows(onThalex).toEqual([200, false]);
    await expectTermsAndFunding(edge, thalex);
  },
);
