import { Detail } from "../../src/market/demand.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { viewQuote } from "../../src/market/quote-view.js";
import { RESOLUTIONS } from "../../src/market/tape/candles/resolutions.js";
import { INDIAN_HOURS } from "../../src/sources/brokers/india/markets.js";
import { SteppedClock } from "./stepped-clock.js";

/** 10:00 on a Thursday in India, in Unix seconds. */
export const START = Date.parse("2025-01-02T10:00+05:30") / 1000;

/** One watched instrument with a feed from each of three sources, in order of preference. */
export function tapeRig({ now = START, ...traits } = {}) {
  const instrument = { symbol: "NSE:X", hours: INDIAN_HOURS.NSE };
  const sources = ["d", "k", "a"].map((name) => ({ name, catalog: new Catalog([instrument]), ...traits }));
  const clock = new SteppedClock();
  clock.set(now * 1000);
  const market = new Market(sources, clock);
  const hosts = sources.map((source) => market.hostFor(source));
  const feeds = hosts.map((host) => host.feed(instrument));
  const listing = market.listing(instrument.symbol);
  const trades = [];
  const watcher = { demand: { detail: Detail.book, depth: 5 }, changed() {}, traded: (trade) => trades.push(trade) };
  listing.watch(watcher);
  return {
    ...{ market, sources, clock, listing, watcher, feeds, trades, host: hosts[0] },
    amounts: () => trades.map(({ amount }) => amount),
    quote: () => viewQuote(listing),
    bars: (resolution = "1s") => listing.tape.candles.of(RESOLUTIONS.find(({ name }) => name === resolution)).all(),
  };
}
