import * as described from "../../../src/sources/all.js";
import { listedAt } from "../../support/dhan-list.js";

// Coinbase's Advanced Trade feed. `peer.send` numbers each frame that `coinbaseFrame` left unnumbered. The limits are 8
// messages a second from an address and 30 books a connection.

const TIME = "2023-11-14T22:13:20.123456Z";
const UNNUMBERED = '"sequence_num":null';

export const coinbaseFrame = (channel, events, number = null) =>
  JSON.stringify({ channel, timestamp: TIME, sequence_num: number, events });

/** Levels are [price, amount]. */
export function coinbaseBook(type, product, { bids = [], asks = [] }, number = null) {
  const rows = (side, levels) =>
    levels.map(([price, amount]) => ({ side, event_time: TIME, price_level: `${price}`, new_quantity: `${amount}` }));
  const updates = [...rows("bid", bids), ...rows("offer", asks)];
  return coinbaseFrame("l2_data", [{ type, product_id: product, updates }], number);
}

const refuse = (peer, message) => peer.send(JSON.stringify({ type: "error", message }));

export const coinbase = {
  create: described.coinbase.create,
  symbol: (n) => `COINBASE:C${n}-USD`,
  hasHalts: true,
  perConnection: 30,
  rest({ pathname, searchParams }, mock) {
    if (pathname !== "/api/v3/brokerage/market/products") return undefined;
    const products = listedAt(mock).map((n) => ({
      product_id: `C${n}-USD`,
      base_currency_id: `C${n}`,
      price_increment: "0.01",
      base_increment: "0.00000001",
      status: "online",
      trading_disabled: mock.halted.has(n),
      alias: "",
    }));
    if (searchParams.get("cursor") === "page+2") return { products: products.slice(2), pagination: null };
    const alias = { ...products[0], product_id: "C1-USDC", alias: "C1-USD" };
    const delisted = { ...products[0], product_id: "OLD-USD", status: "delisted" };
    return {
      products: [...products.slice(0, 2), alias, delisted],
      pagination: { has_next: true, next_cursor: "page+2" },
    };
  },
  greet(peer) {
    const { send } = peer;
    Object.assign(peer, { nextNumber: 0, channels: {} });
    peer.send = (frame) =>
      send(typeof frame === "string" ? frame.replace(UNNUMBERED, () => `"sequence_num":${peer.nextNumber++}`) : frame);
  },
  hear(data, peer) {
    const { mock } = peer;
    mock.heardAt = [...(mock.heardAt ?? []).filter((time) => peer.now() - time < 1000), peer.now()];
    if (mock.heardAt.length > 8) return refuse(peer, "rate limit exceeded");
    const { type, channel, product_ids: products = [channel] } = JSON.parse(data);
    const others = (peer.channels[channel] ?? []).filter((product) => !products.includes(product));
    const held = type === "subscribe" ? [...others, ...products] : others;
    if (channel === "level2") {
      if (held.length > 30) return refuse(peer, "too many L2 streams requested in a single session");
      peer.hold(
        type === "subscribe",
        products.map((product) => Number(/\d+/.exec(product))),
      );
    }
    peer.channels[channel] = held;
    peer.send(coinbaseFrame("subscriptions", [{ subscriptions: peer.channels }]));
  },
  complaint: () => JSON.stringify({ type: "error", message: "failure to subscribe" }),
  book: (n, bid, ask) => coinbaseBook("snapshot", `C${n}-USD`, { bids: [[bid, 10]], asks: [[ask, 20]] }),
};
