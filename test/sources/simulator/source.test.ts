import { expect, test } from "vitest";
import { NO_DEMAND } from "../../../src/market/demand.js";
import { Market } from "../../../src/market/market.js";
import { SimulatorSource } from "../../../src/sources/simulator/source.js";
import { SteppedClock } from "../../support/stepped-clock.js";

function simulate(seed) {
  const clock = new SteppedClock();
  const source = new SimulatorSource({ seed }, { clock });
  const market = new Market([source]);
  source.start(market.hostFor(source));
  const listings = [...source.catalog.all()].map(({ symbol }) => market.listing(symbol));
  const trades = listings.map((listing) => {
    const seen = [];
    listing.watch({ demand: NO_DEMAND, changed() {}, traded: (trade) => seen.push(trade) });
    return seen;
  });
  clock.advance(60_000);
  return { market, listings, trades };
}

test("every instrument trades, and no book crosses or fails to decode", () => {
  const { market, listings, trades } = simulate(1);
  expect(listings.map(({ book }) => book.asks.levels.size)).toEqual([200, 20, 20, 20, 5]);
  for (const seen of trades) expect(new Set(seen.map(({ price }) => price)).size).toBeGreaterThan(3);
  expect([market.crossedBooks, market.decodeErrors.size]).toEqual([0, 0]);
});

test("the seed decides the market", () => {
  expect(simulate(5).trades).toEqual(simulate(5).trades);
  expect(simulate(5).trades).not.toEqual(simulate(6).trades);
});

test("a share's quote has its last amount, and totals that cover its book", () => {
  const [, { quoteFeed, book }] = simulate(1).listings;
  const shown = (side) => side.top(Infinity).reduce((total, [, amount]) => total + amount, 0);
  expect(quoteFeed.quote.lastAmount).toBeGreaterThan(0);
  expect(quoteFeed.quote.buyTotal).toBeGreaterThan(shown(book.bids));
  expect(quoteFeed.quote.sellTotal).toBeGreaterThan(shown(book.asks));
});
