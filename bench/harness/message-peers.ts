// ccxt and tardis-node, as they handle one of Binance's depth messages. Both dial out only from their methods that
// watch, stream or fetch, none of which is called here. Their sockets' own work and their dispatch are left out.

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { packageFile } from "../../src/runtime/package-files.js";
import type { BinanceMarket, Snapshot } from "./binance-recording.js";

export const DEPTH = 1000;

/** Keeps one book, from its first snapshot on. */
export interface Reader {
  read(text: string): void;
  /** The bids and asks, best first, of a reader that keeps a book. It is called once, at the end. */
  finish?(): number[][][];
}

const PACKAGES = { ccxt: "ccxt", "tardis-node": "tardis-dev" };
const pathOf = (peer: keyof typeof PACKAGES) => packageFile(`bench/peers/node_modules/${PACKAGES[peer]}`);
const load = (peer: keyof typeof PACKAGES) => createRequire(packageFile("bench/peers/package.json"))(PACKAGES[peer]);

export const hasPeer = (peer: keyof typeof PACKAGES): boolean => existsSync(pathOf(peer));

export function ccxt(market: BinanceMarket): (snapshot: Snapshot) => Reader {
  const isSpot = market === "binance";
  const exchange = new (load("ccxt").pro[isSpot ? "binance" : "binanceusdm"])();
  const symbol = isSpot ? "BTC/USDT" : "BTC/USDT:USDT";
  const terms = { id: "BTCUSDT", symbol, base: "BTC", quote: "USDT", spot: isSpot, swap: !isSpot, linear: !isSpot };
  exchange.setMarkets([{ ...terms, type: isSpot ? "spot" : "swap" }]);
  const client = {
    // Never dialled: ccxt tells the markets apart by their addresses.
    url: isSpot ? "wss://stream.binance.com:9443/ws" : "wss://fstream.binance.com/public/ws",
    subscriptions: {},
    resolve() {},
    reject(error: Error) {
      throw error;
    },
  };
  return (snapshot) => {
    const book = exchange.orderBook({}, DEPTH);
    book.reset({ ...exchange.parseOrderBook(snapshot, symbol), nonce: snapshot.lastUpdateId });
    exchange.orderbooks[symbol] = book;
    return {
      read(text) {
        exchange.handleOrderBook(client, JSON.parse(text).data);
        // As `watchOrderBook` does before it returns the book.
        book.limit();
      },
      finish: () => [[...book.bids], [...book.asks]],
    };
  };
}

/** Its book has no limit on depth, so it keeps every level that it is sent. */
export function tardis(market: BinanceMarket): (snapshot: Snapshot) => Reader {
  const { normalizeBookChanges, OrderBook } = load("tardis-node");
  return (snapshot) => {
    const mapper = normalizeBookChanges(market === "binance" ? "binance" : "binance-futures", new Date());
    const book = new OrderBook();
    const apply = (message: object) => {
      if (mapper.canHandle(message)) for (const change of mapper.map(message, new Date())) book.update(change);
    };
    apply({ stream: "btcusdt@depthSnapshot", data: snapshot });
    return {
      read: (text) => apply(JSON.parse(text)),
      finish: () => [book.bids(), book.asks()].map((side) => [...side].map(({ price, amount }) => [price, amount])),
    };
  };
}
