import { expect, test, vi } from "vitest";
import { ASK, BID } from "../../src/market/book/levels.js";
import { Detail } from "../../src/market/demand.js";
import { ApiError } from "../../src/market/errors.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { START, tapeRig } from "../support/tape-rig.js";

test("a message of many changes is told to a watcher once, and counts once if it crosses the book", () => {
  const { market, watcher, feeds, host } = tapeRig();
  const changed = vi.spyOn(watcher, "changed");
  feeds[0].book().reset();
  feeds[0].book().set(BID, 101, 1);
  feeds[0].book().set(ASK, 100, 1);
  host.commit();
  host.commit();
  expect([changed.mock.calls.length, market.crossedBooks]).toEqual([1, 1]);
});

test("a watcher hears of each price that moves a bar, even with no trade", () => {
  const { watcher, feeds, host } = tapeRig();
  feeds[0].reviveQuote();
  host.commit();
  Object.assign(watcher, { priced: vi.fn(), changed: vi.fn() });
  feeds[0].price(100, 2, START);
  host.commit();
  expect(watcher.priced.mock.calls).toEqual([[START, 100, 2]]);
  expect(watcher.changed).toHaveBeenCalledOnce();
});

test("with no book ever live, one that came stale is shown rather than an empty one", () => {
  const { listing, feeds, host } = tapeRig();
  feeds[0].book();
  feeds[1].book().reset();
  feeds[1].book().set(BID, 100, 1);
  feeds[1].interrupt("upstream_stale");
  host.commit();
  expect([listing.book.bids.top(1), listing.staleReason]).toEqual([[[100, 1, 0]], "upstream_stale"]);
});

test("watchers are dismissed only when every source has refused, and then the listing is freed", () => {
  const { market, listing, watcher, feeds, host } = tapeRig();
  const refusal = new ApiError("unknown_symbol", "Not here.");
  watcher.refused = vi.fn();
  for (const feed of feeds) {
    expect(watcher.refused).not.toHaveBeenCalled();
    feed.refuse(refusal);
    host.commit();
  }
  expect(watcher.refused.mock.calls).toEqual([[refusal]]);
  expect(market.listing("NSE:X")).not.toBe(listing);
});

test("what nobody serves is sought from a source that has listed it since, and from no other", () => {
  const sources = [[{ symbol: "X" }], [], []].map((list) => ({ catalog: new Catalog(list), want: vi.fn() }));
  const market = new Market(sources);
  market.listing("X").watch({ demand: { detail: Detail.book, depth: 5 }, changed() {} });
  sources[2].catalog.add({ symbol: "X" });
  market.retrySources();
  market.retrySources();
  expect(sources.map(({ want }) => want.mock.calls.length)).toEqual([1, 0, 1]);
});

test("what nobody serves is sought again from a source that had refused it", () => {
  const { market, sources, feeds, host } = tapeRig();
  for (const source of sources) source.want = vi.fn();
  feeds[1].refuse(new ApiError("upstream_refused", "No room."));
  host.commit();
  market.retrySources();
  expect(sources.map(({ want }) => want.mock.calls.length)).toEqual([0, 1, 0]);
  expect(feeds[1].refusal).toBeUndefined();
});

test("a source that has refused is left alone while another serves", () => {
  const { market, sources, feeds, host } = tapeRig();
  sources[1].want = vi.fn();
  feeds[0].book().reset();
  feeds[1].refuse(new ApiError("upstream_refused", "No room."));
  host.commit();
  market.retrySources();
  expect(sources[1].want).not.toHaveBeenCalled();
});

test("the promised depth is what the source says it will give, or else its deepest book's", () => {
  const { listing, sources, feeds } = tapeRig();
  for (const depth of [5, 20]) feeds[0].book(depth);
  expect(listing.promisedDepth).toBe(20);
  sources[0].depthOf = () => 200;
  expect(listing.promisedDepth).toBe(200);
});

test.each([
  [["down", "live"], true],
  [["idle", "down"], true],
  [["down", "down"], false],
])("with sources that are %j, the market is ready: %s", (states, isReady) => {
  expect(new Market(states.map((state) => ({ status: () => ({ state }) }))).isReady).toBe(isReady);
});
