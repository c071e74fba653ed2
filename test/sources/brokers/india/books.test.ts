import { expect, test } from "vitest";
import { decodeAngelFrame } from "../../../../src/sources/brokers/angel/decoder.js";
import { depthDecoder } from "../../../../src/sources/brokers/dhan/depth-decoder.js";
import { decodeFeedFrame } from "../../../../src/sources/brokers/dhan/feed-decoder.js";
import { dhanKey } from "../../../../src/sources/brokers/dhan/segments.js";
import { HsmDecoder } from "../../../../src/sources/brokers/fyers/hsm-decoder.js";
import { TbtDecoder } from "../../../../src/sources/brokers/fyers/tbt-decoder.js";
import { isAuctionPrice } from "../../../../src/sources/brokers/india/decoding.js";
import { decodeNubraFrame } from "../../../../src/sources/brokers/nubra/decoder.js";
import { applyLevels } from "../../../../src/sources/brokers/openalgo/payload.js";
import { decodePacefinFrame, pacefinKey } from "../../../../src/sources/brokers/pacefin/decoder.js";
import { decodeKiteFrame } from "../../../../src/sources/brokers/zerodha/decoder.js";
import { proto, u8, u32be } from "../../../mocks/bytes.js";
import { depthFrame, fullPacket } from "../../../mocks/dhan.js";
import { angelPacket, hsmData, hsmSnapshot, kiteFrame, kitePacket, nubraBook } from "../../../mocks/packets.js";
import { bareContext } from "../../../support/bare-context.js";

const TIME = 1_735_790_405;
const NONE = Number.NaN;
const zeros = (count) => Array(count).fill(0);
/** Asks of 9 at a marker and 5 at 100 rupees, in paise and in rupees. */
const paise = (marker) => [
  [marker, 9, 1],
  [10_000, 5, 1],
];
const rupees = (marker) => paise(marker).map(([price, amount]) => [price / 100, amount]);

/** Each has its key, the time that its packet gives for the book, and a way to decode such asks. */
const DECODERS = {
  "Dhan's 5 levels": [
    dhanKey(1, 7),
    NONE,
    (marker, context) => decodeFeedFrame(fullPacket({ id: 7, time: TIME, bids: [], asks: rupees(marker) }), context),
  ],
  "Dhan's 20 levels": [
    dhanKey(1, 7),
    NONE,
    (marker, context) => depthDecoder(20)(depthFrame({ id: 7, bids: [], asks: rupees(marker) }), context),
  ],
  Zerodha: [
    257,
    TIME,
    (marker, context) => decodeKiteFrame(kiteFrame(kitePacket(257, [...zeros(14), TIME], [], paise(marker))), context),
  ],
  "Angel One's 5 levels": [
    "1:7",
    TIME,
    (marker, context) =>
      decodeAngelFrame(angelPacket(3, 1, "7", [0, TIME * 1000, ...zeros(16)], [], paise(marker)), context),
  ],
  "Angel One's 20 levels": [
    "1:7",
    NONE,
    (marker, context) => decodeAngelFrame(angelPacket(4, 1, "7", zeros(2), [], paise(marker)), context),
  ],
  "Fyers' 5 levels": [
    "nse_cm|7",
    NONE,
    (marker, context) =>
      new HsmDecoder().decode(
        hsmData(1, hsmSnapshot(1, "dp|nse_cm|7", [...zeros(5), marker, 10_000, ...zeros(8), 9, 5])),
        context,
      ),
  ],
  "Fyers' 50 levels": [
    7,
    TIME,
    (marker, context) => {
      const decoder = new TbtDecoder();
      decoder.keys.set("T", 7);
      const asks = paise(marker).map(([price, amount]) => ({ 1: { 1: price }, 2: { 1: amount } }));
      decoder.decode(proto({ 2: { 1: "T", 2: { 5: { 3: asks }, 6: { 1: TIME } } }, 3: 1 }), context);
    },
  ],
  Nubra: [
    7,
    TIME,
    (marker, context) => decodeNubraFrame(nubraBook({ 1: 7, 2: TIME }, [], paise(marker)), new Map(), context),
  ],
  Pacefin: [
    pacefinKey(1, 7),
    TIME,
    (marker, context) => {
      const words = [7, ...zeros(20), marker >>> 0, 10_000, 0, 0, 0, 9, 5, 0, 0, 0, TIME];
      decodePacefinFrame(Buffer.concat([u8(3), u8(1), ...words.map(u32be)]), context);
    },
  ],
  OpenAlgo: [
    7,
    TIME,
    (marker, context) => {
      const sell = rupees(marker).map(([price, quantity]) => ({ price, quantity }));
      applyLevels(
        { exchange: "NSE", mode: 3, data: { timestamp: TIME * 1000, depth: { sell } } },
        context.feeds.get(7),
        5,
      );
    },
  ],
};

test.each(Object.keys(DECODERS))("%s: an auction's row is no level, and the book has its packet's time", (name) => {
  const [key, time, decode] = DECODERS[name];
  for (const marker of [-1, -100]) {
    const context = bareContext([key]);
    decode(marker, context);
    const [book] = context.feeds.get(key).books;
    expect(book.asks.top(5).map((level) => level.slice(0, 2))).toEqual([[100, 5]]);
    expect(book.sourceTime).toBe(time);
  }
});

test.each([
  ["NSE:SBIN", 42949672.95, true],
  ["NSE:SBIN", Math.fround(42949672.95), true],
  ["NSE:SBIN", 4294967295, true],
  ["NFO:NIFTY30JAN25FUT", -1, true],
  ["NFO:NIFTY30JAN25FUT", -1.05, false],
  ["NFO:NIFTY25JAN25FEBFUT", -1, false],
  ["MCX:CRUDEOIL20APR20FUT", -1, false],
  ["CDS:USDINR25JANFEBFUT", -0.01, false],
])("whether %s at %d marks market orders is %s", (symbol, price, isMarker) => {
  expect(isAuctionPrice(price, { symbol })).toBe(isMarker);
});
