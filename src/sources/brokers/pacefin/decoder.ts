import type { SideSnapshot } from "../../../market/book/side-snapshot.js";
import { plus, UNITS_LIMIT } from "../../../market/decimal.js";
import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { asks, bids, dropAuctionTop, isAuctionPrice } from "../india/decoding.js";

// Protocol, of modes 1 and 2 only: docs/websocket/ in https://github.com/Gulshan256/PACE-PANTHER-APIS-DOC

export const LEVELS = 5;
const HEADER = 6;
const CURRENCIES = 3;
const NO_VALUE = 0xffffffff;
/** Packet types that are not used: spreads, open interest, market status and exchange messages. */
const IGNORED = [5, 6, 8, 9, 10];

export const pacefinKey = (exchange: number, token: number): number => token * 256 + exchange;

/** Reads a packet's fields. Each is a big-endian integer, and one with all bits set has no value. */
class Packet {
  readonly divisor: number;

  constructor(readonly bytes: Buffer) {
    this.divisor = bytes[1] === CURRENCIES ? 1e7 : 100;
  }

  u32(offset: number): number | null {
    const value = this.bytes.readUInt32BE(offset);
    return value === NO_VALUE ? null : value;
  }

  u64(offset: number): number | null {
    const value = this.bytes.readUInt32BE(offset) * 2 ** 32 + this.bytes.readUInt32BE(offset + 4);
    return value < UNITS_LIMIT ? value : null;
  }

  /** For fields in which 0 too means no value. */
  nonZero(offset: number): number | null {
    return this.u32(offset) || null;
  }

  price(offset: number): number | null {
    return (this.u32(offset) ?? 0) / this.divisor || null;
  }
}

function applyDay(packet: Packet, feed: Feed, first: number): void {
  const quote = feed.updateQuote();
  quote.open = packet.price(first);
  quote.high = packet.price(first + 4);
  quote.low = packet.price(first + 8);
  quote.previousClose = packet.price(first + 12);
}

/** Newer servers append these four fields to the compact and detailed packets. */
function applyBandAndInterest(packet: Packet, feed: Feed, first: number): void {
  const quote = feed.updateQuote();
  quote.lowerBand = packet.price(first);
  quote.upperBand = packet.price(first + 4);
  quote.openInterest = packet.nonZero(first + 8);
  quote.previousOpenInterest = packet.nonZero(first + 12);
}

function applyDetailed(packet: Packet, feed: Feed): void {
  const quote = feed.updateQuote();
  quote.bidPrice = packet.price(22);
  quote.bidAmount = packet.nonZero(26);
  quote.askPrice = packet.price(30);
  quote.askAmount = packet.nonZero(34);
  dropAuctionTop(quote, feed.instrument);
  quote.buyTotal = packet.u64(38);
  quote.sellTotal = packet.u64(46);
  quote.averagePrice = packet.price(54);
  applyDay(packet, feed, 62);
  quote.yearHigh = packet.price(78);
  quote.yearLow = packet.price(82);
  if (packet.bytes.length >= 102) applyBandAndInterest(packet, feed, 86);
  feed.lastTrade(packet.price(6), packet.nonZero(14), packet.nonZero(10), packet.u32(18));
}

function applyCompact(packet: Packet, feed: Feed): void {
  const quote = feed.updateQuote();
  const last = packet.price(6);
  if (last !== null) quote.previousClose = plus(last, packet.bytes.readInt32BE(10) / packet.divisor, -1);
  if (packet.bytes.length >= 42) {
    applyBandAndInterest(packet, feed, 18);
    quote.bidPrice = packet.price(34);
    quote.askPrice = packet.price(38);
    quote.bidAmount = quote.askAmount = null;
    dropAuctionTop(quote, feed.instrument);
  } else {
    // This volume is known to jump to absurd values, so no trade is inferred from it.
    quote.volume = packet.u32(18);
  }
  feed.lastTrade(last, null, packet.nonZero(14), null);
}

/** A side is three arrays of five u32 values: order counts, prices and amounts. */
function readSide(packet: Packet, first: number, image: SideSnapshot, feed: Feed): SideSnapshot {
  image.clear();
  for (let at = first; at < first + 4 * LEVELS; at += 4) {
    const [price, amount] = [packet.price(at + 4 * LEVELS), packet.u32(at + 8 * LEVELS)];
    if (price && amount && !isAuctionPrice(price, feed.instrument)) image.add(price, amount, packet.u32(at) ?? 0);
  }
  return image;
}

function applyDepth(packet: Packet, feed: Feed): void {
  const book = feed.book(LEVELS);
  book.replace(readSide(packet, HEADER, bids, feed), readSide(packet, HEADER + 12 * LEVELS, asks, feed));
  // Of the two depth packets, only mode 3 has a time.
  feed.dateBook(book, packet.bytes[0] === 3 ? packet.nonZero(126) : null);
}

function applyFullDepth(packet: Packet, feed: Feed): void {
  applyDepth(packet, feed);
  const quote = feed.updateQuote();
  quote.averagePrice = packet.price(126);
  applyDay(packet, feed, 130);
  quote.buyTotal = packet.u64(146);
  quote.sellTotal = packet.u64(154);
}

function applyBand(packet: Packet, feed: Feed): void {
  const quote = feed.updateQuote();
  quote.upperBand = packet.price(10);
  quote.lowerBand = packet.price(14);
}

/** Each mode's smallest packet size and its decoder. */
const MODES: Record<number, [bytes: number, apply: (packet: Packet, feed: Feed) => void] | undefined> = {
  1: [86, applyDetailed],
  2: [22, applyCompact],
  3: [130, applyDepth],
  4: [166, applyFullDepth],
  7: [18, applyBand],
};

/** Decodes a frame, which holds one packet. Its header is the mode, the exchange and a u32 token. */
export function decodePacefinFrame(frame: Buffer, context: DecoderContext): void {
  if (IGNORED.includes(frame[0])) return;
  const [bytes, apply] = MODES[frame[0]] ?? [HEADER];
  if (frame.length < bytes) context.malformed(`a truncated packet: ${frame.length} of ${bytes} bytes`);
  else if (!apply) context.malformed(`a packet of unknown type ${frame[0]}`);
  else {
    const feed = context.feeds.get(pacefinKey(frame[1], frame.readUInt32BE(2)));
    if (feed) apply(new Packet(frame), feed);
  }
}
