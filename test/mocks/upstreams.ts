import * as described from "../../src/sources/all.js";
import { dhanList, ids } from "../support/dhan-list.js";
import { u8, u16, u32, u32be } from "./bytes.js";
import { depthRows, fullPacket } from "./dhan.js";
import {
  angelPacket,
  hsmData,
  hsmReply,
  hsmSnapshot,
  kiteFrame,
  kitePacket,
  krakenBook,
  nubraBook,
} from "./packets.js";
import { binance, binanceUsdm } from "./venues/binance.js";
import { bybit, bybitLinear } from "./venues/bybit.js";
import { coinbase } from "./venues/coinbase.js";
import { deribit } from "./venues/deribit.js";
import { okx } from "./venues/okx.js";

// How each upstream behaves, for instruments numbered from 1.
// - `hear` handles a request: `peer.hold(isWanted, numbers)` records who gets books, and `peer.send` replies.
// - `book` is a frame with one level a side, of 10 and 20, at whole prices.
// - `perConnection` is the most instruments that a connection may hold.
// - Kraken drops what comes faster than `peer.messagesPerSecond`, by the clock `peer.now`.
// - `rest(url, mock)` answers a REST request with an object or a `Response`. `mock.count` instruments are listed.
// - `mock.listed` names the listed instruments instead. With `hasHalts`, the list marks those in `mock.halted`; with
//   `hasExpiries`, it gives the times in `mock.expiries`.
// - `withFuture(list, date)` adds a future with the number 9 to a broker's list. The date is like 2023-11-16.
// - `notice` announces that the socket is about to be closed.
// - A venue's mock may have a file of its own in `venues/`.
// - `isAside(request)` picks out sockets that carry no books. They are kept in `mock.asides`, apart from `mock.peers`.
// - `refuses` says that `hear` turns a login away by itself when `peer.isRefusing`. Otherwise the handshake does.

const number = (name) => Number(/\d+/.exec(name));
const five = (best) => [best, 0, 0, 0, 0];
const SHARES = { symbol: (n) => `NSE:S${n}` };
const DHAN_SHARES = {
  ...SHARES,
  list: dhanList,
  withFuture: (list, date) =>
    `${list}NSE,D,9,FUTSTK,0,F-Nov2023-FUT,1.0,F NOV FUT,${date} 14:30:00,-0.01,XX,5.0,M,FUT,,\n`,
};

export const UPSTREAMS = {
  dhan: {
    ...DHAN_SHARES,
    create: described.dhan.create,
    perConnection: 5000,
    hear(data, peer) {
      const { RequestCode: code, InstrumentList: list } = JSON.parse(data);
      if (code >= 21 && list?.length <= 100)
        peer.hold(
          code === 21,
          list.map(({ SecurityId }) => Number(SecurityId)),
        );
    },
    book: (id, bid, ask) => fullPacket({ id, bids: [[bid, 10]], asks: [[ask, 20]] }),
  },
  "dhan-web": {
    ...DHAN_SHARES,
    create: described.dhanWeb.create,
    perConnection: 1000,
    hear: (data, peer) => [23, 25].includes(data[0]) && peer.hold(data[0] === 23, [number(data.subarray(-20))]),
    book(id, bid, ask) {
      const body = Buffer.concat(depthRows([[bid, 10]], [[ask, 20]]));
      return Buffer.concat([u8(1), u32(id), u32(0), u8(body.length + 11), u8(2), body]);
    },
  },
  pacefin: {
    ...DHAN_SHARES,
    create: described.pacefin.create,
    perConnection: 220,
    hear(data, peer) {
      const { a, v, m } = JSON.parse(data);
      if (m === "full_snapquote")
        peer.hold(
          a === "subscribe",
          v.map(([, token]) => token),
        );
    },
    book: (id, bid, ask) =>
      Buffer.concat([u16(259), ...[id, ...[1, bid * 100, 10, 2, ask * 100, 20].flatMap(five), 1].map(u32be)]),
  },
  zerodha: {
    ...SHARES,
    create: described.zerodha.create,
    perConnection: 3000,
    list: (count) =>
      `instrument_token,exchange_token,tradingsymbol,name,last_price,expiry,strike,tick_size,lot_size,instrument_type,segment,exchange\n${ids(
        count,
      )
        .map((n) => `${n * 256 + 1},${n},S${n},,0,,0,0.05,1,EQ,NSE,NSE\n`)
        .join("")}`,
    withFuture: (list, date) => `${list}${9 * 256 + 2},9,F23NOVFUT,F,0,${date},0,0.05,1,FUT,NFO-FUT,NFO\n`,
    hear(data, peer) {
      const { a, v } = JSON.parse(data);
      if (a === "subscribe") peer.subscribed = v;
      if (a === "unsubscribe")
        peer.hold(
          false,
          v.map((token) => token >> 8),
        );
      if (a === "mode" && v[0] === "full")
        peer.hold(
          true,
          v[1].filter((token) => peer.subscribed.includes(token)).map((token) => token >> 8),
        );
    },
    complaint: (text) => JSON.stringify({ type: "error", data: text }),
    book: (n, bid, ask) => kiteFrame(kitePacket(n * 256 + 1, Array(15).fill(0), [[bid * 100, 10]], [[ask * 100, 20]])),
  },
  angel: {
    ...SHARES,
    create: described.angel.create,
    perConnection: 1000,
    list: (count) =>
      JSON.stringify(
        ids(count).map((n) => ({
          token: `${n}`,
          symbol: `S${n}-EQ`,
          name: `S${n}`,
          exch_seg: "NSE",
          tick_size: "5.000000",
        })),
      ),
    withFuture(list, date) {
      const future = {
        token: "9",
        symbol: `F${date.slice(-2)}NOV23FUT`,
        name: "F",
        exch_seg: "NFO",
        instrumenttype: "FUTSTK",
      };
      return JSON.stringify([...JSON.parse(list), { ...future, expiry: `${date.slice(-2)}NOV2023` }]);
    },
    hear(data, peer) {
      if (String(data) === "ping") return;
      const { action, params } = JSON.parse(data);
      if (params.mode === 3)
        peer.hold(
          action === 1,
          params.tokenList.flatMap(({ tokens }) => tokens.map(Number)),
        );
    },
    complaint: (text) => JSON.stringify({ errorCode: "E1001", errorMessage: text }),
    book: (n, bid, ask) => angelPacket(3, 1, `${n}`, Array(18).fill(0), [[bid * 100, 10]], [[ask * 100, 20]]),
  },
  fyers: {
    ...SHARES,
    create: described.fyers.create,
    perConnection: 2500,
    refuses: true,
    token: (secret) => `APP:e30.${Buffer.from(JSON.stringify({ hsm_key: secret })).toString("base64url")}.signed`,
    list: (count) =>
      ids(count)
        .map(
          (n) =>
            `1010000000${n},SHARE,0,1,0.05,,0915-1530,2026-01-01,,NSE:S${n}-EQ,10,10,${n},S${n},${n},-1.0,XX,0,None,0,0.0\n`,
        )
        .join(""),
    withFuture: (list, date) =>
      `${list}1011000000009,F FUT,11,1,0.05,,0915-1530,2026-01-01,${Date.parse(`${date}T15:30+05:30`) / 1000},NSE:F23NOVFUT,10,11,9,F,9,-1.0,XX,0,None,0,0.0\n`,
    hear(data, peer) {
      if (data[2] === 1) peer.send(hsmReply(1, peer.isRefusing ? "N" : "K", u32be(2)));
      const topics = [...data.toString("latin1").matchAll(/dp\|nse_(?:cm|fo)\|(\d+)/g)].map((match) =>
        Number(match[1]),
      );
      if ([4, 5].includes(data[2]) && topics.length <= 1500) peer.hold(data[2] === 4, topics);
    },
    book: (n, bid, ask) =>
      hsmData(1, hsmSnapshot(n, `dp|nse_cm|${n}`, [bid * 100, ask * 100, 10, 20, 1, 1].flatMap(five))),
  },
  nubra: {
    ...SHARES,
    create: described.nubra.create,
    perConnection: Math.floor(50_000 / 6),
    refuses: true,
    list: (count) =>
      JSON.stringify({
        refdata: ids(count).map((n) => ({
          ref_id: n,
          stock_name: `S${n}`,
          exchange: "NSE",
          derivative_type: "STOCK",
          tick_size: 5,
        })),
      }),
    withFuture(list, date) {
      const future = {
        ref_id: 9,
        asset: "F",
        exchange: "NSE",
        derivative_type: "FUT",
        expiry: date.replaceAll("-", ""),
      };
      return JSON.stringify({ refdata: [...JSON.parse(list).refdata, future] });
    },
    hear(data, peer) {
      const [command, , channel, json] = String(data).split(" ");
      if (peer.isRefusing) peer.send("Invalid Token");
      else if (channel === "orderbook") peer.hold(command === "batch_subscribe", JSON.parse(json).instruments);
    },
    complaint: (text) => `Error in ${text}`,
    book: (n, bid, ask) => nubraBook({ 8: n }, [[bid * 100, 10]], [[ask * 100, 20]]),
  },
  openalgo: {
    ...SHARES,
    create: described.openAlgo.create,
    perConnection: 3000,
    refuses: true,
    hear(data, peer) {
      const { action, symbols, mode } = JSON.parse(data);
      const refusal = { status: "error", code: "AUTHENTICATION_ERROR", message: "Invalid API key" };
      if (action === "authenticate")
        peer.send(JSON.stringify(peer.isRefusing ? refusal : { type: "auth", status: "success" }));
      else
        peer.hold(
          action === "subscribe",
          symbols
            .filter((entry) => (action === "subscribe" ? mode : entry.mode) === 3)
            .map(({ symbol }) => number(symbol)),
        );
    },
    complaint: (message) => JSON.stringify({ status: "error", code: "BROKER_ERROR", message }),
    book: (n, bid, ask) =>
      JSON.stringify({
        type: "market_data",
        symbol: `S${n}`,
        exchange: "NSE",
        mode: 3,
        data: { depth: { buy: [{ price: bid, quantity: 10 }], sell: [{ price: ask, quantity: 20 }] } },
      }),
  },
  coinbase,
  deribit,
  binance,
  "binance-usdm": binanceUsdm,
  kraken: {
    create: described.kraken.create,
    symbol: (n) => `C${n}/USD`,
    perConnection: 500,
    hear(data, peer) {
      const { method, params } = JSON.parse(data);
      const isRecent = (time) => peer.now() - time < 1000;
      peer.heardAt = [...(peer.heardAt ?? []).filter(isRecent), peer.now()];
      if (peer.heardAt.length > peer.messagesPerSecond) return peer.send('{"Error":"Exceeded msg rate"}');
      if (method === "subscribe" && params.channel === "trade")
        for (const symbol of params.symbol)
          peer.send(JSON.stringify({ method, success: true, result: { channel: "trade", symbol } }));
      const pairs = ["BTC", ...ids(peer.mock.listed ?? peer.count).map((n) => `C${n}`)].map((base) => ({
        symbol: `${base}/USD`,
        price_precision: 1,
        qty_precision: 8,
        price_increment: 0.1,
        status: peer.mock.halted.has(number(base)) ? "maintenance" : "online",
      }));
      if (params.channel === "instrument")
        peer.send(JSON.stringify({ channel: "instrument", type: "snapshot", data: { pairs } }));
      if (params.channel === "book") peer.hold(method === "subscribe", params.symbol.map(number));
    },
    book: (n, bid, ask) =>
      krakenBook("snapshot", `C${n}/USD`, [[`${bid}.0`, "10.00000000"]], [[`${ask}.0`, "20.00000000"]]),
  },
  okx,
  bybit,
  "bybit-linear": bybitLinear,
  thalex: {
    create: described.thalex.create,
    symbol: (n) => `C${n}-PERPETUAL`,
    hasExpiries: true,
    notice: JSON.stringify({ channel_name: "system", notification: { event: "reconnect" } }),
    perConnection: 500,
    hear(data, peer) {
      const { method, params, id } = JSON.parse(data);
      const { channels } = params;
      peer.send(
        JSON.stringify({
          id,
          result:
            channels ??
            ids(peer.mock.listed ?? peer.count).map((n) => ({
              instrument_name: `C${n}-PERPETUAL`,
              expiration_timestamp: peer.mock.expiries.get(n),
            })),
        }),
      );
      if (channels)
        peer.hold(method === "public/subscribe", channels.filter((name) => name.startsWith("book.")).map(number));
    },
    book: (n, bid, ask) =>
      JSON.stringify({
        channel_name: `book.C${n}-PERPETUAL.none.all.raw`,
        notification: { bid_changes: [[bid, 10, 4]], ask_changes: [[ask, 20, 20]] },
        snapshot: true,
      }),
  },
};
