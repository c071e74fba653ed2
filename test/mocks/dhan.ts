import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { f32, f64, padded, u8, u16, u32 } from "./bytes.js";

export function feedPacket(code, id, fields, segment = 1) {
  const body = Buffer.concat([u8(segment), u32(id), ...fields]);
  return Buffer.concat([u8(code), u16(body.length + 3), body]);
}

export const depthRows = (bids, asks) =>
  padded(bids, 5).flatMap(([bid, bidAmount], level) => {
    const [ask, askAmount] = padded(asks, 5)[level];
    return [u32(bidAmount), u32(askAmount), u16(1), u16(2), f32(bid), f32(ask)];
  });

/** Ends with the totals for sale and wanted. */
const trading = ({ last = 0, time = 0, volume = 0 }) => [
  f32(last),
  u16(1),
  u32(time),
  f32(last),
  ...[volume, 11, 22].map(u32),
];
const OPEN_CLOSE_HIGH_LOW = [1, 2, 3, 4].map(f32);

export const quotePacket = (tick) => feedPacket(4, tick.id, [...trading(tick), ...OPEN_CLOSE_HIGH_LOW]);

export function fullPacket({ id, bids, asks, segment = 1, interest = 33, ...tick }) {
  const fields = [...trading(tick), ...[interest, 44, 55].map(u32), ...OPEN_CLOSE_HIGH_LOW, ...depthRows(bids, asks)];
  return feedPacket(8, id, fields, segment);
}

export const disconnectPacket = (reason) => feedPacket(50, 0, [u16(reason)]);

export function sidePacket(code, id, rows, isCounted = false) {
  const levels = padded(rows, isCounted ? rows.length : 20).flatMap(([price, amount]) => [
    f64(price),
    u32(amount),
    u32(1),
  ]);
  const body = Buffer.concat([u8(code), u8(1), u32(id), u32(isCounted ? rows.length : 77), ...levels]);
  return Buffer.concat([u16(body.length + 2), body]);
}

export const depthFrame = ({ id, bids, asks }) => Buffer.concat([sidePacket(41, id, bids), sidePacket(51, id, asks)]);

/** All three feeds on one loopback port. Like Dhan, it ignores whole a request that breaks a limit. */
export async function mockDhan(options = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, ...options });
  await once(server, "listening");
  const connections = new Set();
  server.on("connection", (socket, request) => {
    const depth = { "/": 5, "/twentydepth": 20, "/twohundreddepth": 200 }[request.url.split("?")[0]];
    const connection = { socket, depth, url: request.url, ids: new Map(), requests: [] };
    connections.add(connection);
    socket.on("close", () => connections.delete(connection)).on("error", () => {});
    if (connections.size > 5) [...connections][0].socket.send(disconnectPacket(805));
    socket.on("message", (data) => {
      const message = JSON.parse(String(data));
      const code = message.RequestCode;
      const ids = (depth === 200 ? [message] : message.InstrumentList).map(({ SecurityId }) => SecurityId);
      const [codes, perRequest, perConnection] = {
        5: [[15, 17, 21], 100, 5000],
        20: [[23], 50, 50],
        200: [[23], 1, 1],
      }[depth];
      connection.requests.push(code);
      if ((message.InstrumentCount ?? 1) !== ids.length || ids.length > perRequest) return;
      for (const id of ids) if (connection.ids.get(id) === code - 1) connection.ids.delete(id);
      if (!codes.includes(code) || connection.ids.size + ids.length > perConnection) return;
      for (const id of ids) connection.ids.set(id, code);
    });
  });
  onTestFinished(() => {
    for (const { socket } of connections) socket.terminate();
    server.close();
  });
  const endpoint = (depth) => {
    const open = () => [...connections].filter((connection) => connection.depth === depth);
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
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    full: endpoint(5),
    deep: endpoint(20),
    deepest: endpoint(200),
  };
}
