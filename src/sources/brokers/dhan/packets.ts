import type { Feed } from "../../../market/feed.js";
import type { Fault } from "../../../upstream/fault.js";
import type { PacketContext } from "../../../upstream/upstream-spec.js";
import { asks, bids, isAuctionPrice } from "../india/decoding.js";
import { SEGMENTS } from "./segments.js";

// What Dhan's feeds have in common. Every number is little-endian.

export const DISCONNECT = 50;
export const BASE_LEVELS = 5;
const NO_VALUE = 0xffffffff;
const ROW = 20;
/** From here up, a float32's step is wider than a paisa, so prices are rounded to the tick size. */
const COARSE_PRICE = 131_072;

const SCALES = Array.from({ length: 256 }, (_, code) => 10 ** (SEGMENTS.find((s) => s.code === code)?.decimals ?? 2));

/** 10 to the power of the segment's decimals. Prices come as binary floats, and are rounded to this scale. */
export const scaleOfSegment = (code: number): number => SCALES[code];

/** Whether a value can be a price. NaN cannot, nor one too large for four decimals within 15 digits. */
export const isPrice = (value: number): boolean => Math.abs(value) < 1e10;

/** Why a packet's stated length is invalid, or undefined if it is valid. */
export function lengthFault(length: number, header: number, left: number): string | undefined {
  if (length < header) return `a packet that gives its length as ${length}`;
  return length > left ? `a truncated packet: ${left} of ${length} bytes` : undefined;
}

const REFUSALS: Record<number, string> = {
  804: "too many instruments",
  805: "too many connections or requests",
  806: "the account has no data plan",
  807: "the access token has expired",
  808: "the client id or token was rejected",
  809: "the access token is not valid",
  810: "the client id is not valid",
};

export const disconnectFault = (code: number): Fault => ({
  reason: `Dhan disconnected with code ${code}${code in REFUSALS ? `: ${REFUSALS[code]}` : ""}`,
  refused: code in REFUSALS ? (code <= 805 ? "load" : "login") : undefined,
});

export interface PacketType {
  name: string;
  bytes: number;
  /** The offsets of its float32 fields, which are all checked before any is used. */
  floats: number[];
  apply(packet: PacketReader, feed: Feed): void;
}

/** The offsets of the prices in five rows of depth. */
export const rowPrices = (first: number): number[] =>
  [0, 1, 2, 3, 4].flatMap((level) => [first + level * ROW + 12, first + level * ROW + 16]);

/** Reads the float32 packets of the v2 feed and the web feed. Offsets count from the packet's start. */
export class PacketReader {
  private readonly view: DataView;
  private at = 0;
  private scale = 1;
  private tickSize: number | undefined;

  constructor(frame: Buffer) {
    this.view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  }

  apply(type: PacketType, at: number, length: number, segment: number, feed: Feed, context: PacketContext): void {
    this.at = at;
    this.scale = scaleOfSegment(segment);
    this.tickSize = feed.instrument.tickSize;
    const fault = this.fault(type, length);
    if (fault) context.malformed(`a ${type.name} packet of ${feed.instrument.symbol} with ${fault}`);
    else type.apply(this, feed);
  }

  u16(offset: number): number {
    return this.view.getUint16(this.at + offset, true);
  }

  /** Null if all bits are set, which means no value. */
  u32(offset: number): number | null {
    const value = this.view.getUint32(this.at + offset, true);
    return value === NO_VALUE ? null : value;
  }

  f32(offset: number): number | null {
    return this.u32(offset) === null ? null : this.view.getFloat32(this.at + offset, true);
  }

  /** A price, rounded to the segment's decimals. Null if it is 0 or has no value. */
  price(offset: number): number | null {
    const { tickSize, scale } = this;
    const raw = this.f32(offset) ?? 0;
    const onTick = tickSize && raw >= COARSE_PRICE ? Math.round(raw / tickSize) * tickSize : raw;
    return Math.round(onTick * scale) / scale || null;
  }

  /** Unix seconds, given the feed's epoch. Null for 0, which stands for no trade. */
  time(offset: number, epoch: number): number | null {
    const raw = this.u32(offset);
    return raw ? raw + epoch : null;
  }

  /** Reads five rows, each of bid amount, ask amount, bid orders, ask orders, bid price and ask price. */
  applyRows(first: number, feed: Feed): void {
    bids.clear();
    asks.clear();
    for (let row = first; row < first + BASE_LEVELS * ROW; row += ROW) {
      const [bid, bidAmount] = [this.price(row + 12), this.u32(row)];
      const [ask, askAmount] = [this.price(row + 16), this.u32(row + 4)];
      if (bid && bidAmount && !isAuctionPrice(bid, feed.instrument)) bids.add(bid, bidAmount, this.u16(row + 8));
      if (ask && askAmount && !isAuctionPrice(ask, feed.instrument)) asks.add(ask, askAmount, this.u16(row + 10));
    }
    feed.book(BASE_LEVELS).replace(bids, asks);
  }

  private fault({ bytes, floats }: PacketType, length: number): string | undefined {
    if (length < bytes) return `only ${length} of its ${bytes} bytes`;
    for (const offset of floats) if (!isPrice(this.f32(offset) ?? 0)) return `the price ${this.f32(offset)}`;
    return undefined;
  }
}
