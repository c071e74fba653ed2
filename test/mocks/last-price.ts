import { f32, i32be, u8, u16, u32, u32be } from "./bytes.js";
import { feedPacket, fullPacket } from "./dhan.js";
import { angelPacket, hsmData, hsmSnapshot, kiteFrame, kitePacket, nubraBook, nubraFrame } from "./packets.js";
import { streamFrame } from "./venues/binance.js";
import { bybitData } from "./venues/bybit.js";
import { coinbaseFrame } from "./venues/coinbase.js";

// How each upstream tells the last price of instrument 1. Prices are whole, and times are whole Unix seconds.
// - `state(price, time)` is the frame that states the last price: a venue's ticker, or a broker's tick.
// - `trade(price, time)` is one trade, where the upstream reports them apart from that.
// - `isUndated` says that the ticker has no time, so that only an interruption makes it newer than a trade.
// - `aside` is a frame with other figures of the quote, such as a mark price, where the upstream has one.

const IST = 19_800;
const json = JSON.stringify;
const iso = (time) => new Date(time * 1000).toJSON();
const zeros = (count) => Array(count).fill(0);
const dhanWebPacket = (type, ...fields) =>
  Buffer.concat([u8(1), u32(1), u32(0), u8(Buffer.concat(fields).length + 11), u8(type), ...fields]);

const binance = (stream) => ({
  trade: (price, time) =>
    streamFrame(`c1usdt@${stream}`, { e: stream, t: time, a: time, p: `${price}`, q: "1", T: time * 1000, m: true }),
  state: (price, time) => streamFrame("c1usdt@ticker", { E: time * 1000, C: time * 1000, c: `${price}` }),
});

const bybit = {
  trade: (price, time) =>
    bybitData("publicTrade.C1USDT", "snapshot", [{ p: `${price}`, v: "1", S: "Buy", T: time * 1000, i: `${time}` }]),
  state: (price, time) =>
    json({ topic: "tickers.C1USDT", type: "snapshot", ts: time * 1000, data: { lastPrice: `${price}` } }),
  aside: bybitData("orderbook.1.C1USDT", "snapshot", { b: [["5999", "1"]], a: [["6001", "1"]] }),
};

const okx = (channel, entry) => json({ arg: { channel, instId: "C1-USDT" }, data: [entry] });
const deribit = (channel, data) =>
  json({ method: "subscription", params: { channel: `${channel}.C1-PERPETUAL.100ms`, data } });
const kraken = (type) => (price, time) =>
  json({ channel: "trade", type, data: [{ symbol: "C1/USD", price, qty: 1, trade_id: time, timestamp: iso(time) }] });

export const LAST_PRICE = {
  dhan: {
    state: (last, time) => fullPacket({ id: 1, bids: [], asks: [], last, time: time + IST, volume: last }),
    aside: feedPacket(6, 1, [f32(4000), u32(0)]),
  },
  "dhan-web": {
    state: (price, time) =>
      dhanWebPacket(1, f32(price), u16(1), u32(price), f32(price), u32(0), u32(time - 315_532_800), u32(0)),
    aside: dhanWebPacket(3, ...[1, 2, 3, 4].map(f32)),
  },
  pacefin: {
    state: (price, time) => Buffer.concat([u8(1), u8(1), ...[1, price * 100, time, 1, price, ...zeros(20)].map(u32be)]),
    aside: Buffer.concat([u8(4), u8(1), ...[1, ...zeros(40)].map(i32be)]),
  },
  zerodha: {
    state: (price, time) =>
      kiteFrame(kitePacket(257, [price * 100, 1, 0, price, ...zeros(6), time, ...zeros(4)], [], [])),
  },
  angel: {
    state: (price, time) =>
      angelPacket(3, 1, "1", [1, time * 1000, price * 100, 1, 0, price, ...zeros(6), time, ...zeros(5)]),
  },
  fyers: {
    state: (price, time) => hsmData(1, hsmSnapshot(9, "sf|nse_cm|1", [price * 100, price, time, ...zeros(18)])),
  },
  nubra: {
    state: (price, time) => nubraBook({ 8: 1, 2: time, 5: price * 100, 6: 1, 7: price }, [], []),
    aside: nubraFrame("BatchWebSocketIndexMessage", { 3: { 1: "S1", 4: 700_000, 10: "NSE" } }),
  },
  openalgo: {
    state: (ltp, time) =>
      json({ type: "market_data", symbol: "S1", exchange: "NSE", mode: 2, data: { ltp, ltt: time, volume: ltp } }),
  },
  binance: binance("trade"),
  "binance-usdm": { ...binance("aggTrade"), aside: streamFrame("c1usdt@markPrice@1s", { p: "5999" }) },
  bybit,
  "bybit-linear": { ...bybit, aside: undefined },
  coinbase: {
    trade: (price, time) =>
      coinbaseFrame("market_trades", [
        {
          type: "update",
          trades: [{ product_id: "C1-USD", trade_id: `${time}`, price: `${price}`, size: "1", time: iso(time) }],
        },
      ]),
    state: (price) => coinbaseFrame("ticker", [{ tickers: [{ product_id: "C1-USD", price: `${price}` }] }]),
    isUndated: true,
  },
  deribit: {
    trade: (price, time) => deribit("trades", [{ trade_id: `${time}`, price, amount: 10, timestamp: time * 1000 }]),
    state: (price, time) => deribit("ticker", { last_price: price, timestamp: time * 1000 }),
  },
  // Kraken's source takes no ticker. Each subscription begins with the latest trades.
  kraken: { trade: kraken("update"), state: kraken("snapshot") },
  okx: {
    trade: (price, time) => okx("trades", { tradeId: `${time}`, px: `${price}`, sz: "1", ts: `${time * 1000}` }),
    state: (price, time) => okx("tickers", { last: `${price}`, ts: `${time * 1000}` }),
    aside: okx("mark-price", { markPx: "5999" }),
  },
  thalex: {
    trade: (price, time) =>
      json({ channel_name: "recent_trades.C1-PERPETUAL.single", notification: [[price, 1, "buy", time]] }),
    state: (price, time) =>
      json({ channel_name: "ticker.C1-PERPETUAL.100ms", notification: { last_price: price, mark_timestamp: time } }),
  },
};
