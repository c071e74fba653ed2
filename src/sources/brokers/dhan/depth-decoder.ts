import { ASK, BID } from "../../../market/book/levels.js";
import { SideSnapshot } from "../../../market/book/side-snapshot.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { PacketContext } from "../../../upstream/upstream-spec.js";
import { isAuctionPrice } from "../india/decoding.js";
import { DISCONNECT, disconnectFault, isPrice, lengthFault, scaleOfSegment } from "./packets.js";
import { dhanKey } from "./segments.js";

// Protocol: https://dhanhq.co/docs/v2/full-market-depth/

/** Bytes of the header: a u16 length at 0, the type at 2, the segment at 3, a u32 security id at 4 and a u32 at 8. */
const HEADER = 12;
/** Bytes of a level: an f64 price at 0, a u32 amount at 8 and a u32 count of orders at 12. */
const ROW = 16;
const BIDS = 41;
const ASKS = 51;

const bids = new SideSnapshot(BID, 200);
const asks = new SideSnapshot(ASK, 200);

export const depthDecoder = (depth: 20 | 200) => (frame: Buffer, context: PacketContext) =>
  decode(frame, context, depth);

/** An instrument's bids and the asks that follow them apply together or not at all. */
function decode(frame: Buffer, context: PacketContext, depth: number): void {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  const end = frame.length;
  let at = 0;
  while (at < end) {
    const fault = framingFault(view, at, end);
    if (fault) {
      context.malformed(fault);
      return;
    }
    const length = view.getUint16(at, true);
    const code = view.getUint8(at + 2);
    if (code === DISCONNECT) {
      context.disconnected(
        disconnectFault(length >= 14 ? view.getUint16(at + 12, true) : view.getUint32(at + 8, true)),
      );
      return;
    }
    if (code !== BIDS && code !== ASKS) {
      context.malformed(`a packet of unknown type ${code}`);
      at += length;
      continue;
    }

    const key = keyAt(view, at);
    const next = at + length;
    const mayBePair = code === BIDS && next < end;
    // A broken packet after the bids may be their asks.
    const nextFault = mayBePair ? framingFault(view, next, end) : undefined;
    if (nextFault) {
      context.malformed(nextFault);
      return;
    }
    const isPair = mayBePair && view.getUint8(next + 2) === ASKS && keyAt(view, next) === key;
    const feed = context.feeds.get(key);
    if (feed) {
      const { instrument } = feed;
      const first = code === BIDS ? bids : asks;
      const cause =
        readSide(view, at, depth, first, instrument) ??
        (isPair ? readSide(view, next, depth, asks, instrument) : undefined);
      if (cause) context.malformed(`a ${depth}-level packet of ${instrument.symbol} with ${cause}`);
      else if (isPair) feed.book(depth).replace(bids, asks);
      else feed.book(depth).replaceSide(first);
    }
    at = isPair ? next + view.getUint16(next, true) : next;
  }
}

const keyAt = (view: DataView, at: number): number => dhanKey(view.getUint8(at + 3), view.getUint32(at + 4, true));

function framingFault(view: DataView, at: number, end: number): string | undefined {
  const left = end - at;
  return lengthFault(left < HEADER ? HEADER : view.getUint16(at, true), HEADER, left);
}

function readSide(
  view: DataView,
  at: number,
  depth: number,
  image: SideSnapshot,
  instrument: Instrument,
): string | undefined {
  const length = view.getUint16(at, true);
  // At 200 levels the header's last field counts the rows. At 20, Dhan says to ignore it.
  const bytes = HEADER + ROW * (depth === 20 ? depth : Math.min(depth, view.getUint32(at + 8, true)));
  if (length < bytes) return `only ${length} of its ${bytes} bytes`;
  const scale = scaleOfSegment(view.getUint8(at + 3));
  const { rows, orders, side } = image;
  let filled = 0;
  for (let row = at + HEADER; row < at + bytes; row += ROW) {
    const price = Math.floor(view.getFloat64(row, true) * scale + 0.5) / scale;
    const amount = view.getUint32(row + 8, true);
    if (!isPrice(price)) return `the price ${price}`;
    if (price === 0 || amount === 0 || isAuctionPrice(price, instrument)) continue;
    orders[filled >> 1] = view.getUint32(row + 12, true);
    rows[filled++] = price * side;
    rows[filled++] = amount;
  }
  image.settle(filled);
  return undefined;
}
