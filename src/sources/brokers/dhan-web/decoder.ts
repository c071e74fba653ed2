import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { lengthFault, PacketReader, type PacketType, rowPrices } from "../dhan/packets.js";
import { dhanKey } from "../dhan/segments.js";
import { dropAuctionTop } from "../india/decoding.js";

// Dhan has neither documentation nor an SDK for this feed. An unofficial client reads the same packets:
// https://github.com/Indian-Algorithmic-Trading-Community/DhanHQ-Ticker-py

/** Bytes of the header: the segment at 0, a u32 security id at 1, the length at 9 and the type at 10. */
export const HEADER = 11;
/** 1980-01-01 00:00 UTC in Unix seconds. */
export const EPOCH = 315_532_800;
export const HEARTBEAT = 14;
const MARKET_STATUS = 29;

type PriceField = "open" | "high" | "low" | "previousClose" | "upperBand" | "lowerBand" | "yearHigh" | "yearLow";

/** A packet that is nothing but prices. */
const prices = (name: string, ...fields: PriceField[]): PacketType => ({
  name,
  bytes: HEADER + 4 * fields.length,
  floats: fields.map((_, index) => HEADER + 4 * index),
  apply(packet, feed) {
    const quote = feed.updateQuote();
    for (const [index, field] of fields.entries()) quote[field] = packet.price(HEADER + 4 * index) ?? quote[field];
  },
});

const TYPES: Record<number, PacketType | undefined> = {
  1: {
    name: "trade",
    bytes: 37,
    floats: [11, 21],
    apply(packet, feed) {
      const quote = feed.updateQuote();
      quote.averagePrice = packet.price(21);
      quote.openInterest = packet.u32(25) ?? quote.openInterest;
      feed.lastTrade(packet.price(11), packet.u16(15) || null, packet.time(29, EPOCH), packet.u32(17));
    },
  },
  2: { name: "depth", bytes: 111, floats: rowPrices(11), apply: (packet, feed) => packet.applyRows(11, feed) },
  3: prices("day's prices", "open", "previousClose", "high", "low"),
  5: {
    name: "index",
    bytes: 35,
    floats: [11, 15, 19, 23, 27],
    apply(packet, feed) {
      const quote = feed.updateQuote();
      quote.open = packet.price(15);
      if (packet.f32(19) !== -1) quote.previousClose = packet.price(19);
      quote.high = packet.price(23);
      quote.low = packet.price(27);
      feed.lastTrade(packet.price(11), null, packet.time(31, EPOCH), null);
    },
  },
  6: {
    name: "top of book",
    bytes: 35,
    floats: [27, 31],
    apply(packet, feed) {
      const quote = feed.updateQuote();
      quote.sellTotal = packet.u32(11);
      quote.buyTotal = packet.u32(15);
      quote.bidAmount = packet.u32(19) || null;
      quote.askAmount = packet.u32(23) || null;
      quote.bidPrice = packet.price(27);
      quote.askPrice = packet.price(31);
      dropAuctionTop(quote, feed.instrument);
    },
  },
  32: {
    name: "previous day",
    bytes: 19,
    floats: [11, 15],
    apply(packet, feed) {
      const quote = feed.updateQuote();
      quote.previousClose = packet.price(11);
      quote.previousOpenInterest = Math.round(packet.f32(15) ?? 0) || null;
    },
  },
  33: prices("price band", "upperBand", "lowerBand"),
  36: prices("52-week range", "yearHigh", "yearLow"),
  37: {
    name: "open interest",
    bytes: 15,
    floats: [],
    apply(packet, feed) {
      feed.updateQuote().openInterest = packet.u32(11);
    },
  },
};

/** Decodes a frame of the web platform's feed. A frame of one byte is a keep-alive. */
export function decodeWebFrame(frame: Buffer, context: DecoderContext): void {
  if (frame.length === 1) return;
  const reader = new PacketReader(frame);
  for (let at = 0, length = 0; at < frame.length; at += length) {
    length = frame.length - at < HEADER ? HEADER : frame[at + 9];
    const fault = lengthFault(length, HEADER, frame.length - at);
    if (fault) {
      context.malformed(fault);
      return;
    }
    const [segment, code] = [frame[at], frame[at + 10]];
    const [type, feed] = [TYPES[code], context.feeds.get(dhanKey(segment, frame.readUInt32LE(at + 1)))];
    if (code === HEARTBEAT) context.sendHeartbeat();
    else if (type && feed) reader.apply(type, at, length, segment, feed, context);
    else if (!type && code !== MARKET_STATUS) context.malformed(`a packet of unknown type ${code}`);
  }
}
