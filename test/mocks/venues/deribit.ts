import * as described from "../../../src/sources/all.js";
import { listedAt } from "../../support/dhan-list.js";

// Deribit's public feed. It takes 500 channels a request, and from an address a burst of 10 subscribe calls and then 3.3
// a second. `raw` channels need a login, and a heartbeat's interval is at least 10 s. `mock.rows` replaces the list.

export const deribitFrame = (mode, name, data) =>
  JSON.stringify({ jsonrpc: "2.0", method: "subscription", params: { channel: `${mode}.${name}.100ms`, data } });

/** Levels are [price, amount]. Without `previous` it is a snapshot. */
export function deribitBook(name, { bids = [], asks = [] }, id, previous = undefined) {
  const rows = (levels) => levels.map(([price, amount]) => [amount === 0 ? "delete" : "new", price, amount]);
  return deribitFrame("book", name, {
    type: previous === undefined ? "snapshot" : "change",
    timestamp: 1_700_000_000_123,
    instrument_name: name,
    prev_change_id: previous,
    change_id: id,
    bids: rows(bids),
    asks: rows(asks),
  });
}

export const perpetual = (n) => ({
  instrument_name: `C${n}-PERPETUAL`,
  kind: "future",
  settlement_period: "perpetual",
  expiration_timestamp: 32_503_708_800_000,
  base_currency: `C${n}`,
  quote_currency: "USD",
  tick_size: 0.5,
  min_trade_amount: 10,
  contract_size: 10,
  is_active: true,
});

const listRow = (n, { halted, expiries }) => ({
  ...perpetual(n),
  is_active: !halted.has(n),
  ...(expiries.has(n) && { settlement_period: "week", expiration_timestamp: expiries.get(n) }),
});

function spendCredit({ mock, now }) {
  const { left, at } = mock.credit ?? { left: 10, at: now() };
  mock.credit = { left: Math.min(10, left + (now() - at) / 300) - 1, at: now() };
  return mock.credit.left >= 0;
}

export const deribit = {
  create: described.deribit.create,
  symbol: (n) => `DERIBIT:C${n}-PERPETUAL`,
  hasHalts: true,
  hasExpiries: true,
  perConnection: 500,
  hear(data, peer) {
    const { id, method, params } = JSON.parse(data);
    const answer = (fields) => peer.send(JSON.stringify({ jsonrpc: "2.0", id, ...fields }));
    const refuse = (code, message) => answer({ error: { code, message } });
    const { mock } = peer;
    if (method === "public/get_instruments")
      return answer({ result: mock.rows ?? listedAt(mock).map((n) => listRow(n, mock)) });
    if (method === "public/test") return answer({ result: { version: "1.2.26" } });
    if (method === "public/set_heartbeat")
      return params.interval >= 10 ? answer({ result: "ok" }) : refuse(-32602, "Invalid params");
    const { channels } = params;
    if (method === "public/subscribe" && !spendCredit(peer)) {
      refuse(10028, "too_many_requests");
      return peer.socket.close();
    }
    if (channels.length > 500) return refuse(-32602, "Invalid params");
    if (channels.some((name) => name.endsWith(".raw")))
      return refuse(13778, "raw_subscriptions_not_available_for_unauthorized");
    answer({ result: channels });
    const books = channels.filter((name) => name.startsWith("book."));
    peer.hold(
      method === "public/subscribe",
      books.map((name) => Number(/\d+/.exec(name))),
    );
  },
  complaint: () => JSON.stringify({ jsonrpc: "2.0", id: 1, error: { code: 11094, message: "internal_server_error" } }),
  book: (n, bid, ask) => deribitBook(`C${n}-PERPETUAL`, { bids: [[bid, 10]], asks: [[ask, 20]] }, 1000),
};
