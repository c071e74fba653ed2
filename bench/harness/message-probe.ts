// Prints the CPU microseconds that one reader takes for each depth message of a Binance recording. It is a process of its
// own, so that no reader pays for another's garbage. Nothing here opens a socket.

import assert from "node:assert/strict";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { BookSync } from "../../src/sources/venues/binance/book-sync.js";
import { BinanceDecoder, CHANGES } from "../../src/sources/venues/binance/decoder.js";
import { readSnapshot } from "../../src/sources/venues/binance/depth-messages.js";
import { DepthSequencer } from "../../src/sources/venues/binance/sequencers.js";
import type { DecoderContext } from "../../src/upstream/upstream-spec.js";
import { type BinanceMarket, levelsOf, loadRecording, PlainBook, type Snapshot } from "./binance-recording.js";
import { ccxt, DEPTH, type Reader, tardis } from "./message-peers.js";

export interface ProbeSettings {
  recordings: string;
  market: BinanceMarket;
  reader: keyof typeof READERS;
  /** Passes over the recording. */
  warmUps: number;
  passes: number;
  /** How many of its messages a pass reads, if not all. */
  messages?: number | undefined;
}

/** A snapshot that is asked for arrives after the next multiple of this many messages. */
const SNAPSHOT_EVERY = 50;
/** The readers differ in which levels they keep near the edge of a snapshot, so only the best are compared. */
const CHECKED_LEVELS = 400;

const { recordings, market, reader, warmUps, passes, messages }: ProbeSettings = JSON.parse(process.argv[2]);
const { snapshot, events } = loadRecording(recordings, market);
const updates = events.flatMap(({ data }) => (data.e === "depthUpdate" ? [data] : [])).slice(0, messages);
const frames = updates.map((data) => Buffer.from(JSON.stringify({ stream: `btcusdt@${CHANGES}`, data })));
const model = new PlainBook(snapshot);
/** The recording has only its first snapshot, so the later ones are made by applying the updates to that. */
const snapshots = [JSON.stringify(snapshot)];
for (const [index, update] of updates.entries()) {
  model.apply(update);
  if ((index + 1) % SNAPSHOT_EVERY === 0) snapshots.push(JSON.stringify(model.snapshot(DEPTH)));
}

/** The source's own decoder, with the commit that follows each frame and the snapshots that renew its range. */
function depthcast(first: Snapshot): Reader {
  const status = () => ({ state: "live" as const });
  const source = { name: "binance", catalog: new Catalog(), start() {}, stop() {}, status };
  const host = new Market([source]).hostFor(source);
  const feed = host.feed({ symbol: "BTCUSDT" });
  const reports = { confirmed() {}, malformed: assert.fail, commit: () => host.commit() };
  const context = { feeds: new Map([["BTCUSDT", feed]]), ...reports } as unknown as DecoderContext;
  const arrivals: (() => void)[] = [];
  let applied = 0;
  async function fetch() {
    if (applied === 0) return readSnapshot(first);
    const index = Math.ceil(applied / SNAPSHOT_EVERY);
    await new Promise<void>((arrive) => arrivals.push(arrive));
    return readSnapshot(JSON.parse(snapshots[index]));
  }
  const clock = { ...systemClock, elapsed: () => applied * 100 };
  const decoder = new BinanceDecoder({
    byName: new Map(),
    hasLatestTrade: async () => false,
    newSync: (_key, _feed, reports) =>
      new BookSync(feed, DEPTH, { clock, newSequencer: () => new DepthSequencer(DEPTH), fetch, ...reports }),
  });
  decoder.request("subscribe", CHANGES, ["BTCUSDT"]);
  const book = feed.book(DEPTH);
  return {
    read(text) {
      assert.ok(applied === 0 || book.live, "the book stays live");
      decoder.decode(text, context);
      host.commit();
      if (applied++ % SNAPSHOT_EVERY === 0) arrivals.pop()?.();
    },
    finish() {
      decoder.closed();
      return [book.bids, book.asks].map((side) => side.top(DEPTH).map(([price, amount]) => [price, Number(amount)]));
    },
  };
}

const READERS = {
  depthcast: () => depthcast,
  "JSON.parse": () => (): Reader => ({ read: (text) => assert.ok(JSON.parse(text).data) }),
  ccxt,
  "tardis-node": tardis,
};

const open = READERS[reader](market);
const expected = levelsOf(model.snapshot(CHECKED_LEVELS));
let micros = 0;
for (let pass = -warmUps; pass < passes; pass++) {
  const before = process.cpuUsage();
  const { read, finish } = open(snapshot);
  for (let index = 0; index < frames.length; index++) {
    read(frames[index].toString());
    // This lets a snapshot arrive. Every reader waits, so that it costs them all the same.
    if (index % SNAPSHOT_EVERY === 0) for (let turn = 0; turn < 3; turn++) await undefined;
  }
  const { user, system } = process.cpuUsage(before);
  if (pass >= 0) micros += user + system;
  const best = finish?.().map((side) => side.slice(0, CHECKED_LEVELS));
  if (best) assert.deepEqual(best, expected, `${reader} ends with the right book`);
}
console.log(micros / passes / frames.length);
