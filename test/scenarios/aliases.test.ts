import { expect, test } from "vitest";
import { FeedNode } from "../../src/cluster/feed-node.js";
import { NatsSource } from "../../src/cluster/nats-source.js";
import { Market } from "../../src/market/market.js";
import { createLog } from "../../src/runtime/log.js";
import { readDhanInstruments } from "../../src/sources/brokers/dhan/instruments.js";
import { readKiteInstruments } from "../../src/sources/brokers/zerodha/instruments.js";
import { HeldClock } from "../support/broker-server.js";
import { scratchFile } from "../support/cli.js";
import { dhanRows, kiteRows } from "../support/list-rows.js";
import { startNats } from "../support/nats.js";
import { hasProgram } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const ROWS = [
  [1, "TOWERS", "RR"],
  [2, "ROADS", "N1"],
];
const ALIASES = { "NSE:TOWERS-RR": "NSE:TOWERS", "NSE:ROADS": "NSE:ROADS-N1" };

const source = async (name, reader, list) => ({
  ...{ name, catalog: await reader(scratchFile("list", list), { info() {}, warn() {} }) },
  ...{ start() {}, stop() {}, status: () => ({ state: "live" }) },
});
const brokers = async (onDhan = ROWS, onKite = ROWS) => [
  await source("dhan", readDhanInstruments, dhanRows(onDhan)),
  await source("zerodha", readKiteInstruments, kiteRows(onKite)),
];
const feedsOf = (listing) => listing.feeds.map(({ source, instrument }) => `${source.name} ${instrument.symbol}`);

test("either broker's own name leads to one listing, which both feed", async () => {
  for (const sources of [await brokers(), (await brokers()).reverse()]) {
    const market = new Market(sources);
    for (const [alias, symbol] of Object.entries(ALIASES)) {
      expect(market.listing(alias)).toBe(market.listing(symbol));
      expect(feedsOf(market.listing(alias))).toEqual(sources.map(({ name }) => `${name} ${symbol}`));
    }
  }
});

test("a source for which a listing's name is only an alias does not feed it", async () => {
  const [ordinary, watched] = [
    [1, "MILL", "EQ"],
    [2, "MILL", "BE"],
  ];
  const market = new Market(await brokers([ordinary, watched], [watched]));
  expect(feedsOf(market.listing("NSE:MILL-BE"))).toEqual(["dhan NSE:MILL-BE"]);
});

test.runIf(hasProgram("nats-server"))("an edge knows the aliases of all its feed node's sources", async () => {
  const [nats, clock, log, sources] = [await startNats(), new HeldClock(), createLog("silent"), await brokers()];
  const settings = { urls: [nats.url], subject: "depthcast", tls: {}, credentials: () => ({}) };
  await startTestServer({ sources: () => sources, sinks: [new FeedNode(settings, { clock: new HeldClock(), log })] });
  const edge = new NatsSource(settings, { clock, log });
  await startTestServer({ clock, sources: () => [edge] });
  await soon(() => {
    clock.advance(1000);
    return edge.catalog.size;
  }).toBe(2);
  for (const [alias, symbol] of Object.entries(ALIASES)) expect(edge.catalog.find(alias).symbol).toBe(symbol);
});
