import assert from "node:assert/strict";
import sortedBtree from "sorted-btree";
import { NO_DEMAND } from "../../src/market/demand.js";
import { Market } from "../../src/market/market.js";
import { CYCLE, framesAt, LEVELS, levelsAt, PACKET_BYTES, symbolOf } from "../harness/market.js";
import { PacketSource } from "../harness/packet-source.js";
import { interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";

const INSTRUMENTS = 1000;

interface Reader {
  read(frame: Buffer): void;
  /** The first instrument's asks, where books are kept. */
  asks?(): unknown[];
}

const byRank = (a: number, b: number): number => (a < b ? -1 : a > b ? 1 : 0);
const viewOf = (frame: Buffer) => new DataView(frame.buffer, frame.byteOffset, frame.length);

/** Only `all` and grouped channels read the trees. `readsTrees` does so after every packet, which is the worst case. */
function depthcast(readsTrees: boolean): Reader {
  const source = new PacketSource(INSTRUMENTS);
  const market = new Market([source]);
  source.start(market.hostFor(source));
  for (const { symbol } of readsTrees ? source.catalog.all() : []) {
    const listing = market.listing(symbol);
    const changed = () => assert.equal(listing.book.bids.levels.size, listing.book.asks.levels.size);
    listing.watch({ demand: NO_DEMAND, changed, refused() {} });
  }
  return { read: source.receive, asks: () => market.listing(symbolOf(0)).book.asks.levels.best(Infinity) };
}

const READERS = {
  depthcast: () => depthcast(false),
  "depthcast, reading every tree": () => depthcast(true),
  "clear and refill"(): Reader {
    const sides = Array.from(
      { length: 2 * INSTRUMENTS },
      () => new sortedBtree.default<number, number>(undefined, byRank),
    );
    const read = (frame: Buffer) => {
      const view = viewOf(frame);
      for (let at = 0; at < frame.length; at += PACKET_BYTES) {
        const isAsk = view.getUint8(at + 2) === 51;
        const levels = sides[2 * view.getUint32(at + 4, true) + Number(isAsk)];
        levels.clear();
        for (let row = at + 12; row < at + PACKET_BYTES; row += 16) {
          const price = Math.floor(view.getFloat64(row, true) * 100 + 0.5) / 100;
          levels.set(isAsk ? price : -price, view.getUint32(row + 8, true));
        }
      }
    };
    return { read, asks: () => sides[1].toArray().flat() };
  },
  "just reading"(): Reader {
    const sums = new Float64Array(LEVELS);
    const read = (frame: Buffer) => {
      const view = viewOf(frame);
      for (let at = 0; at < frame.length; at += PACKET_BYTES) {
        for (let level = 0; level < LEVELS; level++) {
          const row = at + 12 + 16 * level;
          sums[level] += view.getFloat64(row, true) + view.getUint32(row + 8, true) + view.getUint32(row + 12, true);
        }
      }
    };
    return { read };
  },
};

export async function ingest({ smoke, rounds }: Settings): Promise<Result[]> {
  const frames = Array.from({ length: CYCLE }, (_, step) => framesAt(INSTRUMENTS, step)).flat();
  const names = Object.keys(READERS) as (keyof typeof READERS)[];
  const all = await interleaved(rounds, names, (name) => {
    const { read, asks } = READERS[name]();
    const rateFor = (ms: number) => {
      const startedAt = performance.now();
      let packets = 0;
      do {
        for (const frame of frames) read(frame);
        packets += CYCLE * INSTRUMENTS * 2;
      } while (performance.now() - startedAt < ms);
      return (packets * 1000) / (performance.now() - startedAt);
    };
    rateFor(smoke ? 0 : 300);
    const rate = rateFor(smoke ? 0 : 700);
    if (asks) assert.deepEqual(asks(), levelsAt(0, 1, CYCLE - 1).flat());
    return { rate };
  });
  printTable("Ingest", [["Reader", "Side packets a second"], ...names.map((name) => [name, all[name].rate])]);
  return [
    ["packets a second ÷ clear and refill", ratio(all.depthcast, all["clear and refill"], "rate"), "at least", 6],
    [
      "the same, reading every tree",
      ratio(all["depthcast, reading every tree"], all["clear and refill"], "rate"),
      "at least",
      6,
    ],
    ["packets a second ÷ just reading", ratio(all.depthcast, all["just reading"], "rate")],
  ];
}
