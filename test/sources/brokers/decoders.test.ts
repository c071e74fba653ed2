import { expect, test } from "vitest";
import { decodeAngelFrame } from "../../../src/sources/brokers/angel/decoder.js";
import { HsmDecoder } from "../../../src/sources/brokers/fyers/hsm-decoder.js";
import { SUBSCRIBE, topicsFrame } from "../../../src/sources/brokers/fyers/hsm-frames.js";
import { TbtDecoder } from "../../../src/sources/brokers/fyers/tbt-decoder.js";
import { decodeNubraFrame } from "../../../src/sources/brokers/nubra/decoder.js";
import { applyLevels, applyQuote } from "../../../src/sources/brokers/openalgo/payload.js";
import { decodeKiteFrame } from "../../../src/sources/brokers/zerodha/decoder.js";
import { u32be } from "../../mocks/bytes.js";
import {
  angelPacket,
  HSM_UNCHANGED,
  hsmData,
  hsmReply,
  hsmSnapshot,
  hsmUpdate,
  kiteFrame,
  kitePacket,
  nubraBook,
  nubraFrame,
  tbtMessage,
} from "../../mocks/packets.js";
import { bareContext } from "../../support/bare-context.js";
import { mutate, mutateJson, randomIntegers } from "../../support/random.js";

// What the brokers' SDKs get wrong or cannot check.

test.each([
  [31132428, 3782000, 378.2],
  [256 + 3, 831275000, 83.1275],
  [256 + 6, 831275, 83.1275],
  [256 + 2, -1250, -12.5],
  [2 ** 31 + 1, 100, 1],
])("Zerodha's token %i with the raw price %i is %d, and its volume may pass 2^31", (token, raw, lastPrice) => {
  const context = bareContext([token]);
  decodeKiteFrame(kiteFrame(kitePacket(token, [raw, 1, raw, 3e9, 0, 0, 0, 0, 0, 0])), context);
  expect(context.read(token, 5).quote).toMatchObject({ lastPrice, volume: 3e9 });
});

test("Angel One's sides go by their flags, and an LTP has 64 bits", () => {
  const context = bareContext(["1:7"]);
  const packet = angelPacket(3, 1, "7", Array(18).fill(0), [[100, 1, 1]], [[200, 2, 2]]);
  decodeAngelFrame(
    Buffer.concat([
      packet.subarray(0, 147),
      packet.subarray(247, 347),
      packet.subarray(147, 247),
      packet.subarray(347),
    ]),
    context,
  );
  decodeAngelFrame(angelPacket(1, 1, "7", [0, 1.7e12, 2 ** 33]), context);
  expect(context.read("1:7", 5)).toMatchObject({
    quote: { lastPrice: 85899345.92 },
    bids: [[1, 1, 1]],
    asks: [[2, 2, 2]],
  });
});

test("Fyers' subscription is the documented example, and data frames are acknowledged as asked", () => {
  expect(topicsFrame(SUBSCRIBE, ["dp|nse_cm|3045"]).toString("hex")).toBe(
    "001a040201001100010e64707c6e73655f636d7c3330343502000101",
  );
  const [decoder, context] = [new HsmDecoder(), bareContext([])];
  decoder.decode(hsmReply(1, "K", u32be(2)), context);
  context.events.length = 0;
  for (const number of [7, 8, 9]) decoder.decode(hsmData(number), context);
  expect(context.events).toEqual([["send", hsmReply(3, u32be(8))]]);
});

test("a Fyers frame that is cut short changes nothing that shows", () => {
  const [decoder, context] = [new HsmDecoder(), bareContext(["cde_fo|1"])];
  const slots = (price, amount) => [price, 0, 0, 0, 0, 0, 0, 0, 0, 0, amount];
  decoder.decode(hsmData(1, hsmSnapshot(1, "dp|cde_fo|1", slots(831275000, 5), 1000, 4)), context);
  const frame = hsmData(2, hsmUpdate(1, slots(HSM_UNCHANGED, 6)), hsmUpdate(1, slots(1, 7)));
  expect(() => decoder.decode(frame.subarray(0, -1), context)).toThrow("truncated");
  expect(context.read("cde_fo|1", 5).bids).toEqual([[83.1275, 5, 0]]);
});

test("Fyers' 50 levels go by slot number, empty on 0, restart at a snapshot and notice a gap", () => {
  const [decoder, context] = [new TbtDecoder(), bareContext(["a"])];
  decoder.keys.set("T", "a");
  const after = (sequence, isSnapshot, ...bids) => {
    decoder.decode(tbtMessage("T", sequence, isSnapshot, bids, []), context);
    return context
      .read("a", 50)
      .bids.map(([price, amount]) => `${amount}@${price}`)
      .join();
  };
  expect(after(4, false, [100, 1])).toBe("");
  expect(after(5, true, [300, 1], [200, 2], [100, 3])).toBe("1@3,2@2,3@1");
  expect(after(6, false, [undefined, 9, undefined, 2], [undefined, 0, undefined, 0])).toBe("2@2,9@1");
  expect(after(1, true, [400, 4])).toBe("4@4");
  expect([after(3, false, [400, 5]), after(4, false, [400, 6])]).toEqual(["4@4", "4@4"]);
  expect(context.events.at(-1)).toEqual(["resync", "depth", "a", "sequence_gap"]);
});

const NANOSECONDS = 1_735_790_405_123_000_000n;
const nubraTick = nubraFrame("BatchWebSocketIndexMessage", {
  2: { 1: "Nifty 50", 2: NANOSECONDS, 3: 2350055, 4: 2360000, 5: 2340000, 9: 2345000, 10: "NSE" },
});
const NIFTY_KEYS = new Map([["NIFTY", new Map([["NSE", "NIFTY"]])]]);

test("Nubra gives books of 20 levels by either id, and an index under its long name", () => {
  const context = bareContext([7, "NIFTY"]);
  const bids = Array.from({ length: 20 }, (_, level) => [10_000 - 25 * level, 2 ** 33, level]);
  decodeNubraFrame(nubraBook({ 1: 7, 2: NANOSECONDS, 5: 10_005, 6: 3, 7: 900 }, bids, []), NIFTY_KEYS, context);
  decodeNubraFrame(nubraTick, NIFTY_KEYS, context);
  expect(context.read(7, 20)).toEqual({
    quote: { lastPrice: 100.05, lastAmount: 3, volume: 900, lastTime: 1735790405.123 },
    bids: bids.map((_, level) => [100 - level / 4, 2 ** 33, level]),
    asks: [],
  });
  expect(context.read("NIFTY", 20).quote).toEqual({
    lastPrice: 23500.55,
    high: 23600,
    low: 23400,
    previousClose: 23450,
    lastTime: 1735790405.123,
  });
});

const DEPTH = {
  buy: [
    { price: 247.8000030517578, quantity: 5, orders: 2 },
    { price: 0, quantity: 0, orders: 0 },
  ],
  sell: [],
};
const TRADE = { lastPrice: 248, lastAmount: 3, lastTime: 1.7e9 };
const ADAPTER_TICKS = [
  [
    "zerodha",
    3,
    { mode: "full", ltp: 248, ltt: 1.7e9, last_quantity: 3, average_price: 247, oi: 327680 },
    { ...TRADE, averagePrice: 247 },
  ],
  [
    "angel",
    3,
    { mode: 3, ltp: 248, ltt: 1.7e12, last_quantity: 3, open: 0, close: 0, oi: 9 },
    { ...TRADE, openInterest: 9 },
  ],
  ["dhan", 3, { depth_level: 20, timestamp: 1.7e12 }, {}],
  ["fyers", 1, { ltp: 247.9, depth_levels: 5 }, {}],
  ["fyers", 3, { ltp: 247.9, depth_levels: 5 }, {}],
  [
    "fyers",
    2,
    { subscription_mode: 2, ltp: 248, last_traded_time: 1.7e9, last_trade_quantity: 3, avg_trade_price: 247 },
    { ...TRADE, averagePrice: 247 },
  ],
  ["nubra", 3, { mode: "full", ltp: "248", timestamp: 1.7e18 }, { lastPrice: 248, lastTime: 1.7e9 }],
];

test.each(ADAPTER_TICKS)("OpenAlgo's %s adapter in mode %i is read without its faults", (name, mode, fields, quote) => {
  for (const broker of [name, undefined]) {
    const context = bareContext([1]);
    const tick = {
      exchange: "NSE",
      mode,
      broker,
      data: { ...fields, ...(!fields.subscription_mode && { depth: DEPTH }) },
    };
    applyLevels(tick, context.feeds.get(1), 5);
    applyQuote(tick, context.feeds.get(1), 1.7e9 + 1);
    expect(context.read(1, 5)).toEqual({ quote, bids: mode === 3 ? [[247.8, 5, 2]] : [], asks: [] });
  }
});

test("frames that the contract test does not send, once spoilt, leave only numbers that can be shown", () => {
  const random = randomIntegers(9);
  const context = bareContext(["a", "NIFTY", "1:7", 265, "nse_cm|1"]);
  const [tbt, hsm] = [new TbtDecoder(), new HsmDecoder()];
  tbt.keys.set("T", "a");
  const openAlgo = ({ data }) =>
    [applyLevels, applyQuote].map((apply) => apply({ exchange: "NSE", mode: 3, data }, context.feeds.get("a"), 5));
  const decoders = [
    () => tbt.decode(mutate(tbtMessage("T", 1, true, [[300, 1, 1, 0]], [[400, 2]]), random), context),
    () =>
      hsm.decode(
        mutate(hsmData(1, hsmSnapshot(1, "sf|nse_cm|1", Array(21).fill(1e9)), hsmUpdate(1, [5, 2e9])), random),
        context,
      ),
    () => decodeNubraFrame(mutate(nubraTick, random), NIFTY_KEYS, context),
    () =>
      decodeAngelFrame(
        mutate(angelPacket(random(1, 4), 1, "7", Array(18).fill(1e9), [[1, 1]], [[2, 2]]), random),
        context,
      ),
    () =>
      decodeKiteFrame(mutate(kiteFrame(kitePacket(265, Array(7).fill(1e9)), kitePacket(265, [1])), random), context),
    () => openAlgo(mutateJson({ data: { ...ADAPTER_TICKS[1][2], volume: 1, depth: DEPTH } }, random)),
  ];
  let decoded = 0;
  for (let round = 0; round < 12_000; round++) {
    try {
      decoders[round % decoders.length]();
      decoded++;
    } catch {
      // The connection counts such a frame and goes on.
    }
    const numbers = [...context.feeds.values()].flatMap(({ quote, books }) => [
      ...Object.values(quote),
      ...books.flatMap(({ bids, asks }) => [...bids.top(50), ...asks.top(50)].flat()),
    ]);
    if (!numbers.every((value) => value === null || Number(value.toPrecision(15)) === value))
      expect.fail(`round ${round}: ${numbers}`);
  }
  expect(decoded).toBeGreaterThan(6000);
});
