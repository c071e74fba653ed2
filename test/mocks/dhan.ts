import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";

// Packets are built field after field, so they share no offset with the decoders.

const field = (size, method) => (value) => {
  const bytes = Buffer.alloc(size);
  bytes[method](value);
  return bytes;
};
const [u8, u16, u32] = [field(1, "writeUInt8"), field(2, "writeUInt16LE"), field(4, "writeUInt32LE")];
const [f32, f64] = [field(4, "writeFloatLE"), field(8, "writeDoubleLE")];
const padded = (rows, length) => Array.from({ length }, (_, level) => rows[level] ?? [0, 0]);

export function feedPacket(code, id, fields, segment = 1) {
  const body = Buffer.concat([u8(segment), u32(id), ...fields]);
  return Buffer.concat([u8(code), u16(body.length + 3), body]);
}

export function fullPacket({ id, bids, asks, last = 0, time = 0, volume = 0, segment = 1 }) {
  const trading = [f32(last), u16(1), u32(time), f32(last), u32(volume)];
  const totalsAndInterest = [11, 22, 33, 44, 55].map(u32);
  const ohlc = [1, 2, 3, 4].map(f32);
  const rows = padded(bids, 5).flatMap(([bid, bidAmount], level) => {
    const [ask, askAmount] = padded(asks, 5)[level];
    return [u32(bidAmount), u32(askAmount), u16(1), u16(2), f32(bid), f32(ask)];
  });
  return feedPacket(8, id, [...trading, ...totalsAndInterest, ...ohlc, ...rows], segment);
}

export const disconnectPacket = (reason) => feedPacket(50, 0, [u16(reason)]);

export function sidePacket(code, id, rows) {
  const levels = padded(rows, 20).flatMap(([price, amount]) => [f64(price), u32(amount), u32(1)]);
  const body = Buffer.concat([u8(code), u8(1), u32(id), u32(77), ...levels]);
  return Buffer.concat([u16(body.length + 2), body]);
}

export const depthFrame = ({ id, bids, asks }) => Buffer.concat([sidePacket(41, id, bids), sidePacket(51, id, asks)]);

/** Both feeds on one loopback port. Like Dhan, it ignores whole a request that breaks a limit. */
export async function mockDhan(options = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, ...options });
  await once(server, "listening");
  const connections = new Set();
  server.on("connection", (socket, request) => {
    const isDeep = request.url.startsWith("/twentydepth?");
    const connection = { socket, isDeep, url: request.url, ids: new Set() };
    connections.add(connection);
    socket.on("close", () => connections.delete(connection)).on("error", () => {});
    socket.on("message", (data) => {
      const { RequestCode, InstrumentCount, InstrumentList } = JSON.parse(String(data));
      const ids = InstrumentList.map(({ SecurityId }) => SecurityId);
      const [subscribe, perRequest, perConnection] = isDeep ? [23, 50, 50] : [21, 100, 5000];
      if (InstrumentCount !== ids.length || ids.length > perRequest) return;
      if (RequestCode === subscribe + 1) for (const id of ids) connection.ids.delete(id);
      if (RequestCode !== subscribe || connection.ids.size + ids.length > perConnection) return;
      for (const id of ids) connection.ids.add(id);
    });
  });
  onTestFinished(() => {
    for (const { socket } of connections) socket.terminate();
    server.close();
  });
  const lane = (isDeep) => {
    const open = () => [...connections].filter((connection) => connection.isDeep === isDeep);
    return {
      open,
      counts: () => open().map(({ ids }) => ids.size),
      send(frame) {
        for (const { socket } of open()) socket.send(frame);
      },
      cut() {
        for (const connection of open()) {
          connections.delete(connection);
          connection.socket.terminate();
        }
      },
    };
  };
  return { url: `ws://127.0.0.1:${server.address().port}`, full: lane(false), deep: lane(true) };
}
