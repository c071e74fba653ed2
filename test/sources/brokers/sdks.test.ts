import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { decodeAngelFrame } from "../../../src/sources/brokers/angel/decoder.js";
import { HsmDecoder } from "../../../src/sources/brokers/fyers/hsm-decoder.js";
import { TbtDecoder } from "../../../src/sources/brokers/fyers/tbt-decoder.js";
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
  tbtMessage,
} from "../../mocks/packets.js";
import { bareContext } from "../../support/bare-context.js";
import { available, hasRecordings, recording } from "../../support/prerequisites.js";
import { randomIntegers } from "../../support/random.js";

const ROUNDS = 400;
const random = randomIntegers(7);
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const positive = () => random(1, 2 ** 31 - 1);
/** Distinct prices, best first; sometimes fewer than the side can hold. */
const side = (most, direction) => {
  const best = random(10_000, 2 ** 30);
  return times(random(0, 2) ? most : random(0, most), (level) => [
    best + direction * (level * 10 + random(0, 9)),
    positive(),
    random(1, 30_000),
  ]);
};
const filled = (rows) => rows.filter(([price, amount]) => price && amount);

const sdkTicks = (sdk, frames, tokens) =>
  JSON.parse(
    execFileSync(process.execPath, ["test/sdks/decode.cjs"], {
      input: JSON.stringify({ sdk, tokens, frames: frames.map((frame) => frame.toString("hex")) }),
      maxBuffer: 2 ** 26,
    }),
  );

describe.runIf(available(existsSync("test/sdks/node_modules"), "`npm ci --prefix test/sdks --ignore-scripts`"))(
  "on seeded random packets",
  () => {
    // The SDK is wrong for NCO and from 2^31 up. `decoders.test.ts` has those.
    test("Zerodha's SDK agrees", () => {
      const packets = times(ROUNDS, (round) => {
        const words = [1, 6, 7, 10, 15][round % 5];
        const token = random(1, 2 ** 22) * 256 + (words === 6 || words === 7 ? 9 : random(1, 8));
        return kitePacket(token, times(words, positive), ...(words === 15 ? [side(5, -1), side(5, 1)] : []));
      });
      const frames = times(ROUNDS / 4, (index) => kiteFrame(...packets.slice(4 * index, 4 * index + 4)));
      const ticks = sdkTicks("kite", frames).flat();
      const context = bareContext(ticks.map((tick) => tick.instrument_token));
      for (const frame of frames) decodeKiteFrame(frame, context);
      expect(ticks).toHaveLength(ROUNDS);
      for (const tick of ticks) {
        const { quote, bids, asks } = context.read(tick.instrument_token, 5);
        const time = tick.tradable ? tick.last_trade_time : tick.exchange_timestamp;
        expect(quote).toEqual({
          ...{
            lastPrice: tick.last_price,
            lastAmount: tick.last_traded_quantity,
            lastTime: time && Date.parse(time) / 1000,
          },
          ...{ open: tick.ohlc?.open, high: tick.ohlc?.high, low: tick.ohlc?.low, previousClose: tick.ohlc?.close },
          ...{ averagePrice: tick.average_traded_price, volume: tick.volume_traded, openInterest: tick.oi },
          ...{ buyTotal: tick.total_buy_quantity, sellTotal: tick.total_sell_quantity },
        });
        const levels = (rows = []) => filled(rows.map(({ price, quantity, orders }) => [price, quantity, orders]));
        expect([bids, asks]).toEqual([levels(tick.depth?.buy), levels(tick.depth?.sell)]);
      }
    });

    test("Angel One's SDK agrees", () => {
      const frames = times(ROUNDS, (round) => {
        const mode = (round % 4) + 1;
        // In mode 1 the SDK reads only 32 bits of the price.
        const values = times(18, (at) =>
          at === 1 ? 1.7e12 + positive() : at === 12 ? positive() : positive() * (mode > 1 ? random(1, 1000) : 1),
        );
        return angelPacket(
          mode,
          [1, 2, 3, 4, 5, 7, 13][round % 7],
          `${round}`,
          values,
          side(mode === 4 ? 20 : 5, -1),
          side(mode === 4 ? 20 : 5, 1),
        );
      });
      const ticks = sdkTicks("angel", frames).flat();
      const keyOf = (tick) => `${tick.exchange_type}:${JSON.parse(tick.token)}`;
      const context = bareContext(ticks.map(keyOf));
      for (const frame of frames) decodeAngelFrame(frame, context);
      expect(ticks).toHaveLength(ROUNDS);
      for (const tick of ticks) {
        const { quote, bids, asks } = context.read(keyOf(tick), tick.subscription_mode === "4" ? 20 : 5);
        const count = (text) => text && Number(text);
        const price = (text) => text && Number(`${text}e${tick.exchange_type === "13" ? -7 : -2}`);
        expect(quote).toEqual({
          ...{
            lastPrice: price(tick.last_traded_price),
            lastAmount: count(tick.last_traded_quantity),
            volume: count(tick.vol_traded),
          },
          lastTime: tick.last_traded_price && (count(tick.last_traded_timestamp) ?? tick.exchange_timestamp / 1000),
          ...{
            open: price(tick.open_price_day),
            high: price(tick.high_price_day),
            low: price(tick.low_price_day),
            previousClose: price(tick.close_price),
          },
          ...{ averagePrice: price(tick.avg_traded_price), openInterest: count(tick.open_interest) },
          ...{ buyTotal: count(tick.total_buy_quantity), sellTotal: count(tick.total_sell_quantity) },
          ...{ upperBand: price(tick.upper_circuit), lowerBand: price(tick.lower_circuit) },
          ...{ yearHigh: price(tick.fiftytwo_week_high), yearLow: price(tick.fiftytwo_week_low) },
        });
        const levels = (rows = []) =>
          filled(rows.map((row) => [price(row.price), count(row.quantity), count(row.no_of_orders)]));
        expect(bids).toEqual(levels(tick.best_5_buy_data ?? tick.depth_twenty_buy_data));
        expect(asks).toEqual(levels(tick.best_5_sell_data ?? tick.depth_twenty_sell_data));
      }
    });

    /** A slot's price stays in a band of its own, so that patches keep the prices distinct. */
    const slotPrice = (slot, direction) => 1_000_000 + direction * (1 + slot * 10 + random(0, 9));
    const sometimes = (value, otherwise) => (random(0, 2) ? otherwise : value);

    test("Fyers' SDK agrees at 50 levels", () => {
      const frames = times(ROUNDS, (round) => {
        const keep = (value) => (round === 0 ? value : sometimes(value));
        // The SDK goes by position and ignores the slot's number.
        const levels = (direction) =>
          times(round ? random(0, 50) : 50, (slot) =>
            [slotPrice(slot, direction), sometimes(0, positive()), random(1, 99)].map(keep).concat(sometimes(slot)),
          );
        return tbtMessage("NSE:A-EQ", round + 1, round === 0, levels(-1), levels(1));
      });
      const [decoder, context] = [new TbtDecoder(), bareContext(["a"])];
      decoder.keys.set("NSE:A-EQ", "a");
      const ticks = sdkTicks("tbt", frames).flat();
      for (const [round, frame] of frames.entries()) {
        decoder.decode(frame, context);
        const levels = (name) =>
          filled(times(50, (slot) => ["price", "qty", "ordn"].map((column) => ticks[round][name + column][slot])));
        expect(context.read("a", 50)).toEqual({ quote: {}, bids: levels("bid"), asks: levels("ask") });
      }
    });

    test.runIf(hasRecordings())("Fyers' SDK agrees at 5 levels, given the recorded field dictionary", () => {
      const login = hsmReply(1, "K", u32be(1000), readFileSync(recording("fyers/hsm_field_dictionary.json")));
      const slots = {
        "sf|nse_cm|3045": (round) => times(21, (slot) => (slot >= 1 && slot <= 3 ? 1.7e9 + round : random(1, 1e7))),
        "dp|nse_cm|3045": () =>
          times(30, (slot) => (slot < 10 ? slotPrice(slot % 5, slot < 5 ? -1 : 1) : random(1, 1e6))),
        "if|nse_cm|Nifty 50": (round) => times(8, (slot) => (slot === 2 ? 1.7e9 + round : random(1, 1e7))),
      };
      const frames = times(ROUNDS, (round) => {
        const patch = (values) =>
          values.map((value) => sometimes(value, HSM_UNCHANGED)).slice(0, random(1, values.length));
        return hsmData(
          round,
          ...Object.entries(slots).map(([topic, make], id) =>
            round ? hsmUpdate(id, patch(make(round))) : hsmSnapshot(id, topic, make(0)),
          ),
        );
      });
      const ticks = sdkTicks("hsm", [login, ...frames], {
        "NSE:SBIN-EQ": "10100000003045",
        "NSE:NIFTY50-INDEX": "101000000026000",
      });
      const [decoder, context, latest] = [new HsmDecoder(), bareContext(["nse_cm|3045", "nse_cm|Nifty 50"]), {}];
      for (const [round, frame] of frames.entries()) {
        decoder.decode(frame, context);
        for (const tick of ticks[round]) latest[tick.type] = { ...latest[tick.type], ...tick };
        const { sf, dp, if: index } = latest;
        const day = (tick) => ({
          lastPrice: tick.ltp,
          open: tick.open_price,
          high: tick.high_price,
          low: tick.low_price,
          previousClose: tick.prev_close_price,
        });
        const levels = (name) =>
          times(5, (slot) => ["price", "size", "order"].map((column) => dp[`${name}_${column}${slot + 1}`]));
        expect(context.read("nse_cm|3045", 5)).toMatchObject({
          quote: {
            ...{
              ...day(sf),
              lastAmount: sf.last_traded_qty,
              lastTime: sf.last_traded_time,
              volume: sf.vol_traded_today,
              averagePrice: sf.avg_trade_price,
            },
            ...{
              bidPrice: sf.bid_price,
              bidAmount: sf.bid_size,
              askPrice: sf.ask_price,
              askAmount: sf.ask_size,
              buyTotal: sf.tot_buy_qty,
              sellTotal: sf.tot_sell_qty,
            },
          },
          bids: levels("bid"),
          asks: levels("ask"),
        });
        expect(context.read("nse_cm|Nifty 50", 5).quote).toMatchObject({
          ...day(index),
          lastTime: index.exch_feed_time,
        });
      }
    });
  },
);
