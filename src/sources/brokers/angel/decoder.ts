import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { UNITS_LIMIT } from "../../../market/decimal.js";
import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { asks, bids, isAuctionPrice, tradeTime } from "../india/decoding.js";

// Protocol: https://smartapi.angelone.in/docs/WebSocket2

export const CURRENCIES = 13;
const [QUOTE, SNAP_QUOTE, DEPTH] = [2, 3, 4];
/** Packet sizes in bytes, by mode. Mode 1 has only the last price, and modes 2 and 3 each append fields to it. */
const SIZES = [undefined, 51, 123, 379, 443];

export const angelKey = (exchangeType: number, token: string): string => `${exchangeType}:${token}`;

/** Reads a packet's fields, which are little-endian. */
class Packet {
  readonly divisor: number;

  constructor(readonly bytes: Buffer) {
    this.divisor = bytes[1] === CURRENCIES ? 1e7 : 100;
  }

  /** A 64-bit integer. Null if it has more than 15 digits. */
  integer(offset: number): number | null {
    const value = this.bytes.readInt32LE(offset + 4) * 2 ** 32 + this.bytes.readUInt32LE(offset);
    return Math.abs(value) < UNITS_LIMIT ? value : null;
  }

  count(offset: number): number | null {
    const value = this.integer(offset);
    return value !== null && value >= 0 ? value : null;
  }

  price(offset: number): number | null {
    return (this.integer(offset) ?? 0) / this.divisor || null;
  }
}

/** Reads ten rows of side (1 is buy), amount, price and orders. Returns false if a row has an impossible value. */
function readFiveLevels(packet: Packet, feed: Feed): boolean {
  for (let row = 147; row < 347; row += 20) {
    const [flag, amount, price] = [packet.bytes.readInt16LE(row), packet.count(row + 2), packet.integer(row + 10)];
    if (amount === 0) continue;
    if (amount === null || price === null || (flag !== 0 && flag !== 1)) return false;
    if (price !== 0 && !isAuctionPrice(price / packet.divisor, feed.instrument))
      (flag === 1 ? bids : asks).add(price / packet.divisor, amount, packet.bytes.readUInt16LE(row + 18));
  }
  return true;
}

/** Reads twenty bids and then twenty asks. Each row is an amount, a price and a count of orders. */
function readTwentyLevels({ bytes, divisor }: Packet, feed: Feed): boolean {
  for (let row = 43; row < 443; row += 10) {
    const [amount, price] = [bytes.readUInt32LE(row), bytes.readInt32LE(row + 4)];
    if (amount && price && !isAuctionPrice(price / divisor, feed.instrument))
      (row < 243 ? bids : asks).add(price / divisor, amount, bytes.readUInt16LE(row + 8));
  }
  return true;
}

function applyQuote(packet: Packet, mode: number, feed: Feed): void {
  const quote = feed.updateQuote();
  const [price, volume] = [packet.price(43), mode >= QUOTE ? packet.count(67) : null];
  let time = tradeTime(feed, price, volume, secondsOf(packet.integer(35)));
  if (mode >= QUOTE) {
    quote.averagePrice = packet.price(59);
    quote.buyTotal = parseOptionalNumber(packet.bytes.readDoubleLE(75));
    quote.sellTotal = parseOptionalNumber(packet.bytes.readDoubleLE(83));
    [quote.open, quote.high, quote.low, quote.previousClose] = [91, 99, 107, 115].map((offset) => packet.price(offset));
  }
  if (mode === SNAP_QUOTE) {
    time = secondsOf(packet.integer(123)) ?? time;
    quote.openInterest = packet.count(131) || null;
    [quote.upperBand, quote.lowerBand, quote.yearHigh, quote.yearLow] = [347, 355, 363, 371].map((offset) =>
      packet.price(offset),
    );
  }
  feed.lastTrade(price, (mode >= QUOTE && packet.count(51)) || null, time, volume);
}

/** Decodes a frame, which holds one packet. It starts with the mode, the exchange type and a token of 25 bytes. */
export function decodeAngelFrame(frame: Buffer, context: DecoderContext): void {
  const [mode] = frame;
  const size = SIZES[mode];
  if (!size || frame.length < size) {
    context.malformed(
      size ? `a truncated packet: ${frame.length} of ${size} bytes` : `a packet of unknown mode ${mode}`,
    );
    return;
  }
  const feed = context.feeds.get(angelKey(frame[1], frame.toString("latin1", 2, 27).split("\0", 1)[0]));
  if (!feed) return;
  const packet = new Packet(frame);
  if (mode >= SNAP_QUOTE) {
    bids.clear();
    asks.clear();
    if (!(mode === SNAP_QUOTE ? readFiveLevels(packet, feed) : readTwentyLevels(packet, feed))) {
      context.malformed(`a packet of ${feed.instrument.symbol} with an impossible level`);
      return;
    }
    const book = feed.book(mode === SNAP_QUOTE ? 5 : 20);
    book.replace(bids, asks);
    // Angel One's own libraries disagree on the offset of the time in a 20-level packet.
    feed.dateBook(book, mode === SNAP_QUOTE ? secondsOf(packet.integer(35)) : null);
  }
  if (mode !== DEPTH) applyQuote(packet, mode, feed);
}
