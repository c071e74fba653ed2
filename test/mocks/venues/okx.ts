import * as described from "../../../src/sources/all.js";
import { listedAt } from "../../support/dhan-list.js";

const rows = (levels) => levels.map(([price, amount]) => [`${price}`, `${amount}`, "0", "1"]);

export const okxData = (channel, instId, entry, action = undefined) =>
  JSON.stringify({ arg: { channel, instId }, action, data: [entry] });

/** A `prevSeqId` of -1 makes it a snapshot. */
export const okxBook = (instId, { bids = [], asks = [] }, prevSeqId, seqId, ts = "1700000000123") =>
  okxData(
    "books",
    instId,
    { asks: rows(asks), bids: rows(bids), ts, checksum: 0, prevSeqId, seqId },
    prevSeqId === -1 ? "snapshot" : "update",
  );

const contract = { ctVal: "0.01", ctMult: "1", ctValCcy: "C1", uly: "C1-USDT", state: "live" };
const LISTS = {
  SPOT: (mock) =>
    listedAt(mock).map((n) => ({
      instId: `C${n}-USDT`,
      baseCcy: `C${n}`,
      state: mock.halted.has(n) ? "suspend" : "live",
      expTime: `${mock.expiries.get(n) ?? ""}`,
    })),
  SWAP: () => [{ ...contract, instId: "C1-USDT-SWAP" }],
  FUTURES: () => [{ ...contract, instId: "C1-USDT-301227", expTime: "1924588800000" }],
  OPTION: ({ options = [] }, family) => options.filter(({ instFamily }) => instFamily === family),
};

/** Closes a socket that breaks a limit: 480 requests an hour, or 64 KB in one. `peer.args` is all that it holds. */
export const okx = {
  create: described.okx.create,
  symbol: (n) => `OKX:C${n}-USDT`,
  notice: JSON.stringify({ event: "notice", code: "64008" }),
  hasHalts: true,
  hasExpiries: true,
  perConnection: 29,
  rest({ pathname, searchParams }, mock) {
    const instType = searchParams.get("instType");
    if (pathname !== "/api/v5/public/instruments") return undefined;
    if (instType === "OPTION" && !searchParams.has("instFamily")) return { code: "50015", msg: "instFamily", data: [] };
    return {
      code: "0",
      msg: "",
      data: LISTS[instType](mock, searchParams.get("instFamily")).map((row) => ({ ...row, instType })),
    };
  },
  hear(data, peer) {
    if (peer.request.url !== "/ws/v5/public") return peer.socket.close();
    // It leaves `ping` unanswered, so that the contract test can make it mute.
    if (String(data) === "ping") return;
    peer.heardAt = [...(peer.heardAt ?? []).filter((time) => peer.now() - time < 3_600_000), peer.now()];
    if (peer.heardAt.length > 480 || data.length > 64 * 1024) return peer.socket.close(1008);
    const { op, args } = JSON.parse(data);
    peer.args ??= new Set();
    for (const arg of args) {
      const { channel, instId } = arg;
      const n = Number(/^C(\d+)-USDT/.exec(instId)?.[1]);
      if (!(n <= peer.count) || (channel === "funding-rate" && !instId.endsWith("-SWAP"))) {
        const msg = `Wrong URL or channel:${channel},instId:${instId} doesn't exist.`;
        peer.send(JSON.stringify({ event: "error", code: "60018", msg }));
        continue;
      }
      peer.args[op === "subscribe" ? "add" : "delete"](`${channel} ${instId}`);
      if (channel === "books") peer.hold(op === "subscribe", [n]);
      peer.send(JSON.stringify({ event: op, arg }));
    }
  },
  book: (n, bid, ask) => okxBook(`C${n}-USDT`, { bids: [[bid, 10]], asks: [[ask, 20]] }, -1, 7),
};
