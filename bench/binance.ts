// The CPU that decoding one of Binance's depth messages and applying it to a book takes, beside ccxt's on the same frames.
// Nothing here opens a socket. Each run is a process of its own, so that neither side pays for the other's garbage.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { gunzipSync } from "node:zlib";
import { Catalog } from "../src/market/instruments/catalog.js";
import { Market } from "../src/market/market.js";
import { systemClock } from "../src/runtime/clock.js";
import { BookSync } from "../src/sources/venues/binance/book-sync.js";
import { BinanceDecoder, CHANGES } from "../src/sources/venues/binance/decoder.js";
import { readSnapshot } from "../src/sources/venues/binance/depth-messages.js";
import { DepthSequencer } from "../src/sources/venues/binance/sequencers.js";
import type { DecoderContext } from "../src/upstream/upstream-spec.js";
import { interleaved, printTable } from "./harness/report.js";

const MARKETS = ["binance", "binance-usdm"];
const PASSES = { warming: 3, measured: 10 };
const DEPTH = 1000;

type Row = [price: string, amount: string];

interface Snapshot extends Record<string, unknown> {
  lastUpdateId: number;
  bids: Row[];
  asks: Row[];
}

interface Recording {
  updates: Buffer[];
  /** The recorded snapshot, and a later one for each 50 updates, made by applying those to it. */
  snapshots: string[];
}

/** One pass over a recording. It gives the best bid and ask at the end. */
type Pass = () => Promise<number[]>;

const SNAPSHOT_EVERY = 50;

function load(folder: string, market: string): Recording {
  const lines = String(gunzipSync(readFileSync(join(folder, "venues", market, "frames.txt.gz")))).split("\n");
  const texts = lines.map((line) => line.slice(line.indexOf(" ") + 1).replace("@depth@0ms", `@${CHANGES}`));
  const first: Snapshot = JSON.parse(texts.find((text) => text.startsWith('{"lastUpdateId"')) ?? "");
  const updates = texts.filter((text) => text.includes("depthUpdate") && JSON.parse(text).data.u > first.lastUpdateId);
  const sides = [first.bids, first.asks].map((rows) => new Map(rows));
  const best = (side: number, sign: number) =>
    [...sides[side]].sort(([a], [b]) => sign * (Number(a) - Number(b))).slice(0, DEPTH);
  const snapshots = [JSON.stringify(first)];
  for (const [index, text] of updates.entries()) {
    const { u, b, a }: { u: number; b: Row[]; a: Row[] } = JSON.parse(text).data;
    for (const [side, rows] of [b, a].entries()) {
      for (const [price, amount] of rows)
        Number(amount) > 0 ? sides[side].set(price, amount) : sides[side].delete(price);
    }
    if ((index + 1) % SNAPSHOT_EVERY === 0)
      snapshots.push(JSON.stringify({ lastUpdateId: u, bids: best(0, -1), asks: best(1, 1) }));
  }
  return { updates: updates.map((text) => Buffer.from(text)), snapshots };
}

/** Lets a snapshot that was asked for arrive. Both sides do this, so that it costs them the same. */
const breathe = async () => {
  for (let turn = 0; turn < 3; turn++) await undefined;
};

/** The source's own decoder, with the commit that follows each frame and the snapshots that renew its range. */
function depthcastPass({ updates, snapshots }: Recording): Pass {
  return async () => {
    const source = {
      name: "binance",
      catalog: new Catalog(),
      start() {},
      stop() {},
      status: () => ({ state: "live" as const }),
    };
    const host = new Market([source]).hostFor(source);
    const feed = host.feed({ symbol: "BTCUSDT" });
    const fail = (cause: string) => {
      throw new Error(cause);
    };
    const reports = { confirmed() {}, malformed: fail, commit: () => host.commit() };
    const context = { feeds: new Map([["BTCUSDT", feed]]), ...reports } as unknown as DecoderContext;
    let applied = 0;
    const decoder = new BinanceDecoder({
      byName: new Map(),
      hasLatestTrade: async () => false,
      newSync: (_key, _feed, reports) =>
        new BookSync(feed, DEPTH, {
          clock: { ...systemClock, elapsed: () => applied * 100 },
          newSequencer: () => new DepthSequencer(DEPTH),
          async fetch() {
            const index = applied === 0 ? 0 : Math.ceil(applied / SNAPSHOT_EVERY);
            if (index > 0) await new Promise<void>((arrive) => arrivals.push(arrive));
            return readSnapshot(JSON.parse(snapshots[index]));
          },
          ...reports,
        }),
    });
    const arrivals: (() => void)[] = [];
    decoder.request("subscribe", CHANGES, ["BTCUSDT"]);
    const book = feed.book(DEPTH);
    for (const frame of updates) {
      decoder.decode(frame.toString(), context);
      host.commit();
      if (applied++ % SNAPSHOT_EVERY === 0) {
        arrivals.pop()?.();
        await breathe();
      }
      if (!book.live) fail(`the book is stale after update ${applied}`);
    }
    const top = [book.bids, book.asks].flatMap((side) => side.top(1)[0].slice(0, 2).map(Number));
    decoder.closed();
    return top;
  };
}

/** ccxt's book and its handler of depth messages. Its socket's own work and its dispatch of messages are left out. */
async function ccxtPass({ updates, snapshots }: Recording, market: string, path: string): Promise<Pass> {
  const { default: ccxt } = await import(pathToFileURL(resolve(path, "js/ccxt.js")).href);
  const isSpot = market === "binance";
  const exchange = new ccxt.pro[isSpot ? "binance" : "binanceusdm"]();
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
  return async () => {
    const snapshot: Snapshot = JSON.parse(snapshots[0]);
    const book = exchange.orderBook({}, DEPTH);
    book.reset({ ...exchange.parseOrderBook(snapshot, symbol), nonce: snapshot.lastUpdateId });
    exchange.orderbooks[symbol] = book;
    let applied = 0;
    for (const frame of updates) {
      exchange.handleOrderBook(client, JSON.parse(frame.toString()).data);
      // As `watchOrderBook` does before it returns the book.
      book.limit();
      if (applied++ % SNAPSHOT_EVERY === 0) await breathe();
    }
    return [...book.bids[0], ...book.asks[0]];
  };
}

async function measure(pass: Pass, messages: number): Promise<{ micros: number; top: number[] }> {
  let top: number[] = [];
  for (let count = 0; count < PASSES.warming; count++) await pass();
  const before = process.cpuUsage();
  for (let count = 0; count < PASSES.measured; count++) top = await pass();
  const { user, system } = process.cpuUsage(before);
  return { micros: (user + system) / PASSES.measured / messages, top };
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { ccxt: { type: "string" }, rounds: { type: "string", default: "3" }, run: { type: "string" } },
});
const [folder] = positionals;
if (!folder || !(Number(values.rounds) >= 1)) {
  console.error("Usage: node build/bench/binance.js RECORDINGS [--ccxt FOLDER_OF_ITS_PACKAGE] [--rounds N]");
  process.exit(1);
}

if (values.run) {
  const [market, contender] = values.run.split(",");
  const recording = load(folder, market);
  const pass = contender === "ccxt" ? await ccxtPass(recording, market, values.ccxt ?? "") : depthcastPass(recording);
  console.log(JSON.stringify(await measure(pass, recording.updates.length)));
} else {
  const rows: (string | number)[][] = [["Market", "depthcast", "ccxt", "Ratio"]];
  for (const market of MARKETS) {
    const tops = new Set<string>();
    const contenders = values.ccxt ? ["depthcast", "ccxt"] : ["depthcast"];
    const { depthcast, ccxt } = await interleaved(Number(values.rounds), contenders, (contender) => {
      const run = [...process.argv.slice(1), "--run", `${market},${contender}`];
      const { micros, top } = JSON.parse(String(execFileSync(process.execPath, run)));
      tops.add(top.join());
      return { micros: Number(micros) };
    });
    if (tops.size > 1) throw new Error(`The books of ${market} end differently: ${[...tops].join(" and ")}.`);
    rows.push([market, depthcast.micros, ...(ccxt ? [ccxt.micros, depthcast.micros / ccxt.micros] : ["", ""])]);
  }
  printTable("CPU microseconds a depth message", rows);
}
