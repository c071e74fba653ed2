import * as described from "../../../src/sources/all.js";
import { listedAt } from "../../support/dhan-list.js";

// Binance's two markets, with their limits. A breach closes the socket or is answered 429, and is noted in
// `mock.breaches`. A test gives REST snapshots by setting `mock.snapshotOf(symbol, limit)`.

export const textRows = (rows) => rows.map((row) => row.map((value) => value.toFixed(8)));
export const streamFrame = (stream, data) => JSON.stringify({ stream, data });

const number = (name) => Number(/\d+/.exec(name));
const MARKET_STREAM = /@(aggTrade|ticker|markPrice)/;
let lastId = 0;

function breach(mock, what) {
  mock.breaches = [...(mock.breaches ?? []), what];
}

function market({ isFutures, messagesPerSecond, weightPerMinute, weights, root }) {
  function count(peer) {
    peer.heardAt = [...(peer.heardAt ?? []).filter((time) => peer.now() - time < 1000), peer.now()];
    if (peer.heardAt.length > messagesPerSecond) breach(peer.mock, "messages a second");
    return peer.heardAt.length <= messagesPerSecond;
  }

  const listRow = (symbol, { halted, expiries }, n) => ({
    symbol,
    status: halted.has(n) ? "BREAK" : "TRADING",
    baseAsset: symbol.slice(0, -4),
    quoteAsset: "USDT",
    ...(isFutures && { contractType: "PERPETUAL", deliveryDate: expiries.get(n) ?? 4133404800000 }),
  });

  return {
    notice: streamFrame("!serverShutdown", { e: "serverShutdown" }),
    hasHalts: true,
    hasExpiries: isFutures,
    perConnection: isFutures ? 1024 : 341,
    isAside: ({ url }) => url === "/market/stream",
    greet(peer) {
      peer.streams = new Set();
    },
    hear(data, peer) {
      const { method, params, id } = JSON.parse(data);
      if (!count(peer)) return peer.socket.close(1008);
      // Futures acknowledge a stream of the other address, and never send it.
      const isServed = (name) =>
        peer.request.url === (isFutures ? `/${MARKET_STREAM.test(name) ? "market" : "public"}/stream` : "/stream");
      const names = params.filter((name) => isServed(name) && /^[^A-Z]+@/.test(name));
      for (const name of names) peer.streams[method === "SUBSCRIBE" ? "add" : "delete"](name);
      if (peer.streams.size > 1024) {
        breach(peer.mock, "streams");
        return peer.socket.close(1008);
      }
      peer.hold(method === "SUBSCRIBE", names.filter((name) => name.includes("@depth20")).map(number));
      peer.send(JSON.stringify({ result: null, id }));
    },
    rest({ pathname, searchParams }, mock) {
      const limit = Number(searchParams.get("limit"));
      const weight = pathname === `${root}/depth` ? weights[limit] : weights.list;
      const recent = (mock.spent ?? []).filter(({ at }) => Math.abs(mock.now() - at) < 60_000);
      mock.spent = [...recent, { at: mock.now(), weight }];
      if (!(mock.spent.reduce((sum, spent) => sum + spent.weight, 0) <= weightPerMinute)) {
        breach(mock, "weight");
        return new Response("", { status: 429, headers: { "Retry-After": "60" } });
      }
      if (pathname === `${root}/depth`) return mock.snapshotOf?.(searchParams.get("symbol"), limit);
      if (pathname === `${root}/aggTrades`) return mock.lastTrades;
      if (pathname !== `${root}/exchangeInfo`) return undefined;
      const rows = [listRow("BTCUSDT", mock), ...listedAt(mock).map((n) => listRow(`C${n}USDT`, mock, n))];
      return { symbols: rows.filter(({ status }) => status === (searchParams.get("symbolStatus") ?? status)) };
    },
    book(n, bid, ask) {
      const [bids, asks, u] = [textRows([[bid, 10]]), textRows([[ask, 20]]), ++lastId];
      const head = { e: "depthUpdate", E: 1_700_000_000_000, T: 1, s: `C${n}USDT`, U: u, u, pu: u - 1 };
      const data = isFutures ? { ...head, b: bids, a: asks } : { lastUpdateId: u, bids, asks };
      return streamFrame(`c${n}usdt@depth20@100ms`, data);
    },
  };
}

export const binance = {
  create: described.binance.create,
  symbol: (n) => `BINANCE:C${n}USDT`,
  ...market({
    isFutures: false,
    messagesPerSecond: 5,
    weightPerMinute: 6000,
    weights: { list: 20, 20: 5, 1000: 50, 5000: 250 },
    root: "/api/v3",
  }),
};

export const binanceUsdm = {
  create: described.binanceUsdm.create,
  symbol: (n) => `BINANCE-USDM:C${n}USDT`,
  ...market({
    isFutures: true,
    messagesPerSecond: 10,
    weightPerMinute: 2400,
    weights: { list: 1, 20: 2, 1000: 20 },
    root: "/fapi/v1",
  }),
};
