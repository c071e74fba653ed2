import { expect, test } from "vitest";
import { ApiError } from "../../src/market/errors.js";
import { tapeRig } from "../support/tape-rig.js";

test.each(["watcher", "feeds"])("a listing is freed once it is unwatched and released, its %s going first", (first) => {
  const { market, listing, watcher, feeds, host } = tapeRig();
  feeds[0].book().reset();
  const leave = { watcher: () => listing.unwatch(watcher), feeds: () => feeds.map((feed) => feed.release()) };
  leave[first]();
  host.commit();
  expect(market.listing("NSE:X")).toBe(listing);
  expect(host.isWatched(feeds[0])).toBe(first === "feeds");
  leave[first === "feeds" ? "watcher" : "feeds"]();
  host.commit();
  expect(market.listing("NSE:X")).not.toBe(listing);
});

test("a wanted book that is stale counts for each source that has not refused it", () => {
  const { market, listing, watcher, feeds, host } = tapeRig();
  const counts = () => {
    host.commit();
    return [...market.staleWanted().values()];
  };
  feeds[2].refuse(new ApiError("unknown_symbol", "Not here."));
  expect(counts()).toEqual([1, 1, 0]);
  feeds[1].book().reset();
  expect(counts()).toEqual([0, 0, 0]);
  feeds[1].interrupt("disconnected");
  expect(counts()).toEqual([1, 1, 0]);
  listing.unwatch(watcher);
  expect(counts()).toEqual([0, 0, 0]);
});
