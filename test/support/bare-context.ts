import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";

/** A decoder's context with no connection. What it reports lands in `events`. */
export function bareContext(keys) {
  const source = { name: "test", catalog: new Catalog(), keepsOwnTime: true };
  const host = new Market([source]).hostFor(source);
  const feeds = new Map(keys.map((key) => [key, host.feed({ symbol: String(key) })]));
  const events = [];
  const reports = [
    "malformed",
    "disconnected",
    "send",
    "sendHeartbeat",
    "loggedIn",
    "resync",
    "refused",
    "throttled",
    "halted",
    "resumed",
    "reconnect",
  ];
  return {
    ...Object.fromEntries(reports.map((name) => [name, (...details) => events.push([name, ...details])])),
    confirmed() {},
    commit() {},
    feeds,
    events,
    /** The quote's fields that are known, and levels as [price, amount, orders]. */
    read(key, depth) {
      const feed = feeds.get(key);
      const quote = Object.fromEntries(Object.entries(feed.quote).filter(([, value]) => value !== null));
      return { quote, bids: feed.book(depth).bids.top(depth), asks: feed.book(depth).asks.top(depth) };
    },
  };
}
