import type { Feed } from "../../../market/feed.js";
import type { PacketContext } from "../../../upstream/upstream-spec.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";
import { DISCONNECT, disconnectFault, lengthFault, PacketReader, type PacketType, rowPrices } from "./packets.js";
import { dhanKey } from "./segments.js";

// Protocol: https://dhanhq.co/docs/v2/live-market-feed/

/** Bytes of the header: the type at 0, a u16 length at 1, the segment at 3 and a u32 security id at 4. */
const HEADER = 8;
/** Dhan counts seconds on the Indian wall clock. */
const EPOCH = -INDIA_UTC_OFFSET;
/** Packet types that are not used: keep-alive, index and market status (all undocumented), and version 1 depth. */
const IGNORED = [0, 1, 3, 7];

/** Applies the fields that Quote and Full packets share. `day` is the offset of the day's open, close, high and low. */
function applyQuote(packet: PacketReader, feed: Feed, day: number): void {
  const quote = feed.updateQuote();
  quote.averagePrice = packet.price(18);
  quote.sellTotal = packet.u32(26);
  quote.buyTotal = packet.u32(30);
  quote.open = packet.price(day);
  quote.previousClose = packet.price(day + 4) ?? quote.previousClose;
  quote.high = packet.price(day + 8);
  quote.low = packet.price(day + 12);
  feed.lastTrade(packet.price(8), packet.u16(12) || null, packet.time(14, EPOCH), packet.u32(22));
}

const TYPES: Record<number, PacketType | undefined> = {
  2: {
    name: "Ticker",
    bytes: 16,
    floats: [8],
    apply: (packet, feed) => feed.lastTrade(packet.price(8), null, packet.time(12, EPOCH), null),
  },
  4: {
    name: "Quote",
    bytes: 50,
    floats: [8, 18, 34, 38, 42, 46],
    apply: (packet, feed) => applyQuote(packet, feed, 34),
  },
  5: {
    name: "open interest",
    bytes: 12,
    floats: [],
    apply(packet, feed) {
      feed.updateQuote().openInterest = packet.u32(8);
    },
  },
  6: {
    name: "previous close",
    bytes: 16,
    floats: [8],
    apply(packet, feed) {
      const quote = feed.updateQuote();
      quote.previousClose = packet.price(8);
      quote.previousOpenInterest = packet.u32(12) || null;
    },
  },
  8: {
    name: "Full",
    bytes: 162,
    floats: [8, 18, 46, 50, 54, 58, ...rowPrices(62)],
    apply(packet, feed) {
      packet.applyRows(62, feed);
      // Cash instruments, which have no open interest, carry 0.
      feed.updateQuote().openInterest = packet.u32(34) || null;
      applyQuote(packet, feed, 46);
    },
  },
};

/** Decodes a frame of the v2 live feed. */
export function decodeFeedFrame(frame: Buffer, context: PacketContext): void {
  const reader = new PacketReader(frame);
  for (let at = 0, length = 0; at < frame.length; at += length) {
    length = frame.length - at < HEADER ? HEADER : frame.readUInt16LE(at + 1);
    const fault = lengthFault(length, HEADER, frame.length - at);
    const code = frame[at];
    if (fault || code === DISCONNECT) {
      if (fault) context.malformed(fault);
      else context.disconnected(disconnectFault(length >= 10 ? frame.readUInt16LE(at + 8) : 0));
      return;
    }
    const [type, segment] = [TYPES[code], frame[at + 3]];
    const feed = context.feeds.get(dhanKey(segment, frame.readUInt32LE(at + 4)));
    if (type && feed) reader.apply(type, at, length, segment, feed, context);
    else if (!type && !IGNORED.includes(code)) context.malformed(`a packet of unknown type ${code}`);
  }
}
