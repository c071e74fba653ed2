import * as described from "../../../src/sources/all.js";
import { listedAt } from "../../support/dhan-list.js";

const rows = (levels) => levels.map((level) => level.map(String));

export const bybitData = (topic, type, data) =>
  JSON.stringify({ topic, type, ts: 1700000000125, data, cts: 1700000000123 });

export const bybitBook = (symbol, type, { bids = [], asks = [] }, u, depth = 50) =>
  bybitData(`orderbook.${depth}.${symbol}`, type, { s: symbol, b: rows(bids), a: rows(asks), u, seq: 1000 + 7 * u });

/** Only contracts are paged, by 500 unless `limit` asks for up to 1,000. */
function listPage(category, query, mock) {
  // A halted contract is a pre-market one in its auction, which is listed only under that status.
  const status = query.get("status") ?? "Trading";
  const listed = listedAt(mock).filter((n) => mock.halted.has(n) === (status === "PreLaunch"));
  const count = listed.length;
  const isSpot = category === "spot";
  const from = Number(query.get("cursor")?.replace("first=", "") ?? 0);
  const to = isSpot ? count : from + Math.min(Number(query.get("limit") ?? 500), 1000);
  const list = listed.slice(from, to).map((n) => ({
    symbol: `C${n}USDT`,
    status,
    preListingInfo: status === "PreLaunch" ? { curAuctionPhase: mock.phase ?? "CallAuction" } : null,
    baseCoin: `C${n}`,
    priceFilter: { tickSize: "0.10" },
    lotSizeFilter: isSpot ? { basePrecision: "0.000001" } : { qtyStep: "0.001" },
    ...(!isSpot && { contractType: "LinearPerpetual", deliveryTime: `${mock.expiries.get(n) ?? 0}` }),
  }));
  return { retCode: 0, retMsg: "OK", result: { category, list, nextPageCursor: to < count ? `first%3D${to}` : "" } };
}

/** Why a subscription fails, as a whole. */
function faultOf(category, args, { topics, count }) {
  const isKnown = (topic) =>
    /^(?:orderbook\.(?:1|50|200|1000)|tickers|publicTrade)\.C(\d+)USDT$/.exec(topic)?.[1] <= count;
  const [unknown, held] = [args.find((topic) => !isKnown(topic)), args.find((topic) => topics.has(topic))];
  if (category === "spot" && args.length > 10) return "args size >10";
  if (JSON.stringify([...topics, ...args]).length > 21_000) return "args too long";
  if (unknown) return category === "spot" ? `Invalid symbol :[${unknown}]` : `error:handler not found,topic:${unknown}`;
  return held && `error:already subscribed,topic:${held}`;
}

const market = (category, venue, create) => ({
  create,
  symbol: (n) => `${venue}:C${n}USDT`,
  hasHalts: category === "linear",
  hasExpiries: category === "linear",
  perConnection: 100,
  rest: ({ pathname, searchParams }, mock) =>
    pathname === "/v5/market/instruments-info" && searchParams.get("category") === category
      ? listPage(category, searchParams, mock)
      : undefined,
  hear(data, peer) {
    if (peer.request.url !== `/v5/public/${category}`) return peer.socket.close();
    const { op, args, req_id } = JSON.parse(data);
    // It leaves pings unanswered, so that the contract test can make it mute.
    if (op === "ping") return;
    peer.topics ??= new Set();
    const fault = op === "subscribe" && faultOf(category, args, peer);
    peer.send(JSON.stringify({ success: !fault, ret_msg: fault || "", conn_id: "1", req_id, op }));
    for (const topic of fault ? [] : args) {
      peer.topics[op === "subscribe" ? "add" : "delete"](topic);
      const [, n] = /^orderbook\.\d\d+\.C(\d+)/.exec(topic) ?? [];
      if (n) peer.hold(op === "subscribe", [Number(n)]);
    }
  },
  book: (n, bid, ask) => bybitBook(`C${n}USDT`, "snapshot", { bids: [[bid, 10]], asks: [[ask, 20]] }, 7),
});

export const bybit = market("spot", "BYBIT", described.bybit.create);
export const bybitLinear = market("linear", "BYBIT-LINEAR", described.bybitLinear.create);
