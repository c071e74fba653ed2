import { expect, test } from "vitest";
import { Market } from "../../src/market/market.js";
import { readDhanInstruments } from "../../src/sources/brokers/dhan/instruments.js";
import { readKiteInstruments } from "../../src/sources/brokers/zerodha/instruments.js";
import { scratchFile } from "../support/cli.js";
import { dhanRows, kiteRows } from "../support/list-rows.js";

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
