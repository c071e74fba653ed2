// Fills every resolution's history as an NSE day would, faster than life, and prints the peak memory in MB.
import assert from "node:assert/strict";
import { Market } from "../../src/market/market.js";
import { RESOLUTIONS } from "../../src/market/tape/candles/resolutions.js";
import { INDIAN_HOURS } from "../../src/sources/brokers/india/markets.js";
import { seededRandom } from "../../src/sources/simulator/random-market.js";
import "../../src/server/server.js";
import { framesAt, symbolOf } from "../harness/market.js";
import { PacketSource } from "../harness/packet-source.js";
import { megabytes } from "../harness/process.js";

const OPENING = Date.parse("2025-01-02T09:15+05:30") / 1000;
const DAY_LENGTH = 22_500;

const count = Number(process.argv[2]);
const source = new PacketSource(count);
const market = new Market([source]);
const host = market.hostFor(source);
source.start(host);
for (const frame of framesAt(count, 0)) source.receive(frame);
const shares = [...source.catalog.all()].map((instrument) => ({
  feed: host.feed({ ...instrument, hours: INDIAN_HOURS.NSE }),
  ticks: 30_000,
  volume: 0,
}));

const random = seededRandom(1);
// Only the last 400 bars are kept, so earlier trades can be sparser without leaving any bar out.
for (let left = DAY_LENGTH; left > 0; left -= left > 2550 ? 15 : left > 550 ? 5 : 1) {
  for (const share of shares) {
    share.ticks += Math.round((random() - 0.5) * 10);
    share.volume += Math.ceil(random() * 2000);
    share.feed.lastTrade((share.ticks * 5) / 100, 1, OPENING + DAY_LENGTH - left, share.volume);
  }
  host.commit();
}
const bars = RESOLUTIONS.slice(0, 4).map(
  (resolution) => market.listing(symbolOf(0)).tape.candles?.of(resolution).all().length,
);
assert.deepEqual(bars, [400, 400, 400, 375]);
console.log(megabytes(process.pid, "VmHWM"));
