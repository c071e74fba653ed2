import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { SideImage } from "../../../market/book/side-image.js";
import type { Feed } from "../../../market/feed.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { DecoderContext } from "../../../upstream/spec.js";
import { isAuctionPrice } from "../india/auction.js";
import { tradeTime } from "../india/trade-time.js";

export const CURRENCIES = 13;
/** Packet sizes in bytes, by mode: LTP, Quote, SnapQuote and 20 levels. */
const SIZES = [undefined, 51, 123, 379, 443];

export const angelKey = (exchangeType: number, token: string): string => `${exchangeType}:${token}`;

const bids = new SideImage(BID);
const asks = new SideImage(ASK);

/** Reads a packet's fields, which are little-endian. */
class Packet {
  readonly divisor: number;

  constructor(readonly bytes: Buffer) {
    this.divisor = bytes[1] === CURRENCIES ? 1e7 : 100;
  }

  /** A 64-bit integer. Null if it has more than 15 digits. */
  integer(offset: number): number | null {
    const value = this.bytes.readInt32LE(offset + 4) * 2 ** 32 + this.bytes.readUInt32LE(offset);
    return Math.abs(value) < 1e15 ? value : null;
  }

  count(offset: number): number | null {
    const value = this.integer(offset);
    return value !== null && value >= 0 ? value : null;
  }

  price(offset: number): number | null {
    return (this.integer(offset) ?? 0) / this.divisor || null;
  }
}

/** Fills `bids` and `asks`. Returns false if a level has an impossible price, amount or side. */
function readFiveLevels(packet: Packet, instrument: Instrument): boolean {
  for (let row = 147; row < 347; row += 20) {
    const [flag, amount, price] = [packet.bytes.readInt16LE(row), packet.count(row + 2), packet.integer(row + 10)];
    if (amount === 0) continue;
    if (amount === null || price === null || (flag !== 0 && flag !== 1)) return false;
    if (price !== 0 && !isAuctionPrice(price / packet.divisor, instrument))
      (flag === 1 ? bids : asks).add(price / packet.divisor, amount, packet.bytes.readUInt16LE(row + 18));
  }
  return true;
}

function readTwentyLevels({ bytes, divisor }: Packet, instrument: Instrument): boolean {
  for (let row = 43; row < 443; row += 10) {
    const [amount, price] = [bytes.readUInt32LE(row), bytes.readInt32LE(row + 4)];
    if (amount && price && !isAuctionPrice(price / divisor, instrument))
      (row < 243 ? bids : asks).add(price / divisor, amount, bytes.readUInt16LE(row + 8));
  }
  return true;
}

function applyQuote(packet: Packet, mode: number, feed: Feed): void {
  const quote = feed.updateQuote();
  const [price, volume] = [packet.price(43), mode > 1 ? packet.count(67) : null];
  let time = tradeTime(feed, price, volume, secondsOf(packet.integer(35)));
  if (mode > 1) {
    quote.averagePrice = packet.price(59);
    quote.buyTotal = parseOptionalNumber(packet.bytes.readDoubleLE(75));
    quote.sellTotal = parseOptionalNumber(packet.bytes.readDoubleLE(83));
    [quote.open, quote.high, quote.low, quote.previousClose] = [91, 99, 107, 115].map((offset) => packet.price(offset));
  }
  if (mode > 2) {
    time = secondsOf(packet.integer(123)) ?? time;
    quote.openInterest = packet.count(131) || null;
    [quote.upperBand, quote.lowerBand, quote.yearHigh, quote.yearLow] = [347, 355, 363, 371].map((offset) =>
      packet.price(offset),
    );
  }
  feed.lastTrade(price, (mode > 1 && packet.count(51)) || null, time, volume);
}

/** Decodes a frame, which holds one packet. */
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
  if (mode >= 3) {
    bids.clear();
    asks.clear();
    if (!(mode === 3 ? readFiveLevels(packet, feed.instrument) : readTwentyLevels(packet, feed.instrument))) {
      context.malformed(`a packet of ${feed.instrument.symbol} with an impossible level`);
      return;
    }
    const book = feed.book(mode === 3 ? 5 : 20);
    book.replace(bids, asks);
    // Angel One's own libraries disagree on where the time of 20 levels is.
    book.sourceTime = (mode === 3 && secondsOf(packet.integer(35))) || Number.NaN;
  }
  if (mode <= 3) applyQuote(packet, mode, feed);
}
