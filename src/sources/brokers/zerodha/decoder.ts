import type { SideSnapshot } from "../../../market/book/side-snapshot.js";
import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { asks, bids, isAuctionPrice } from "../india/decoding.js";

// Protocol: https://kite.trade/docs/connect/v3/websocket/

export const LEVELS = 5;
const ROW = 12;
/** Price divisors for CDS, BCD and NCO, by segment (a token's lowest byte). Other segments are in paise. */
const DIVISORS: Record<number, number | undefined> = { 3: 1e7, 6: 1e4, 12: 1e4 };

/** Reads a packet's big-endian fields. Prices are signed. Counts are unsigned, as a day's volume can pass 2^31. */
class Packet {
  private readonly divisor: number;

  constructor(readonly bytes: Buffer) {
    this.divisor = DIVISORS[bytes[3]] ?? 100;
  }

  count(offset: number): number {
    return this.bytes.readUInt32BE(offset);
  }

  price(offset: number): number | null {
    return this.bytes.readInt32BE(offset) / this.divisor || null;
  }

  side(first: number, image: SideSnapshot, feed: Feed): SideSnapshot {
    image.clear();
    for (let row = first; row < first + LEVELS * ROW; row += ROW) {
      const [amount, price] = [this.count(row), this.price(row + 4)];
      if (price && amount && !isAuctionPrice(price, feed.instrument))
        image.add(price, amount, this.bytes.readUInt16BE(row + 8));
    }
    return image;
  }
}

function applyIndex(packet: Packet, feed: Feed): void {
  const quote = feed.updateQuote();
  [quote.high, quote.low, quote.open, quote.previousClose] = [8, 12, 16, 20].map((offset) => packet.price(offset));
  feed.lastTrade(packet.price(4), null, (packet.bytes.length === 32 && packet.count(28)) || null, null);
}

function applyTradable(packet: Packet, feed: Feed): void {
  const quote = feed.updateQuote();
  const isFull = packet.bytes.length === 184;
  const time = (isFull && packet.count(44)) || null;
  quote.averagePrice = packet.price(12);
  quote.buyTotal = packet.count(20);
  quote.sellTotal = packet.count(24);
  quote.open = packet.price(28);
  quote.high = packet.price(32);
  quote.low = packet.price(36);
  quote.previousClose = packet.price(40);
  if (time === null) quote.volume = packet.count(16);
  feed.lastTrade(packet.price(4), packet.count(8) || null, time, packet.count(16));
  if (!isFull) return;
  quote.openInterest = packet.count(48) || null;
  const book = feed.book(LEVELS);
  book.replace(packet.side(64, bids, feed), packet.side(124, asks, feed));
  feed.dateBook(book, packet.count(60));
}

/** A packet has no type field, so its layout is looked up by its length. */
const LAYOUTS: Record<number, ((packet: Packet, feed: Feed) => void) | undefined> = {
  8: (packet, feed) => feed.lastTrade(packet.price(4), null, null, null),
  28: applyIndex,
  32: applyIndex,
  44: applyTradable,
  184: applyTradable,
};

/** A frame holds a u16 count of packets, and each packet after its u16 length. A frame of one byte is a heartbeat. */
export function decodeKiteFrame(frame: Buffer, context: DecoderContext): void {
  if (frame.length === 1) return;
  for (let left = frame.length < 2 ? 1 : frame.readUInt16BE(0), at = 2; left > 0; left--) {
    const end = at + 2 + (at + 2 <= frame.length ? frame.readUInt16BE(at) : 0);
    if (end > frame.length) {
      context.malformed("a truncated packet");
      return;
    }
    const bytes = frame.subarray(at + 2, end);
    const apply = LAYOUTS[bytes.length];
    const feed = apply && context.feeds.get(bytes.readUInt32BE(0));
    if (!apply) context.malformed(`a packet of ${bytes.length} bytes, which is no known layout`);
    else if (feed) apply(new Packet(bytes), feed);
    at = end;
  }
}
