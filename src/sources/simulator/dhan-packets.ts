import { INDIA_UTC_OFFSET } from "../brokers/india/markets.js";
import type { Row } from "./random-market.js";
import type { TradingDay } from "./trading-day.js";

export const SEGMENT = 1;
export const TICK = 0.05;

export interface ShareState {
  securityId: number;
  /** At least 20 rows each. */
  bids: Row[];
  asks: Row[];
  day: TradingDay;
}

const ordersOf = (lots: number): number => Math.ceil(lots / 60);
const totalLots = (rows: Row[]): number => rows.reduce((total, [, lots]) => total + lots, 0);

export function fullPacket({ securityId, bids, asks, day }: ShareState): Buffer {
  const packet = Buffer.alloc(162);
  packet.set([8, packet.length, 0, SEGMENT]);
  packet.writeUInt32LE(securityId, 4);
  packet.writeFloatLE(day.last.ticks * TICK, 8);
  packet.writeUInt16LE(day.last.lots, 12);
  packet.writeUInt32LE(Math.floor(day.last.time) + INDIA_UTC_OFFSET, 14);
  packet.writeFloatLE(day.average * TICK, 18);
  packet.writeUInt32LE(day.volume % 2 ** 32, 22);
  packet.writeUInt32LE(totalLots(asks), 26);
  packet.writeUInt32LE(totalLots(bids), 30);
  for (const [index, ticks] of [day.open, day.previousClose, day.high, day.low].entries()) {
    packet.writeFloatLE(ticks * TICK, 46 + 4 * index);
  }
  for (let level = 0, at = 62; level < 5; level++, at += 20) {
    for (const [column, [ticks, lots]] of [bids[level], asks[level]].entries()) {
      packet.writeUInt32LE(lots, at + 4 * column);
      packet.writeUInt16LE(ordersOf(lots), at + 8 + 2 * column);
      packet.writeFloatLE(ticks * TICK, at + 12 + 4 * column);
    }
  }
  return packet;
}

export const depthFrame = ({ securityId, bids, asks }: ShareState): Buffer =>
  Buffer.concat([sidePacket(41, securityId, bids), sidePacket(51, securityId, asks)]);

function sidePacket(code: number, securityId: number, rows: Row[]): Buffer {
  const packet = Buffer.alloc(332);
  packet.writeUInt16LE(packet.length);
  packet.set([code, SEGMENT], 2);
  packet.writeUInt32LE(securityId, 4);
  for (const [level, [ticks, lots]] of rows.slice(0, 20).entries()) {
    packet.writeUInt32LE(
      ordersOf(lots),
      packet.writeUInt32LE(lots, packet.writeDoubleLE(ticks * TICK, 12 + 16 * level)),
    );
  }
  return packet;
}
