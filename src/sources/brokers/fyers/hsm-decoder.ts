import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { dropAuctionTop } from "../india/decoding.js";
import { ACKNOWLEDGE, AFTER_LOGIN, Cursor, controlFrame, DATA, LOGIN, SUBSCRIBE } from "./hsm-frames.js";
import { publishSlots } from "./slots.js";

// Fyers publishes no byte layout. See HSM_Package/hslib.js in its SDK: https://www.npmjs.com/package/fyers-api-v3

export const BASE_LEVELS = 5;
const [SNAPSHOT, UPDATE, LITE] = Buffer.from("SUL");
const UNCHANGED = -(2 ** 31);
const SLOTS = 30;

interface Topic {
  /** `sf` is a quote, `if` an index and `dp` a book. */
  kind: string;
  /** The rest of its name: `segment|id`. */
  key: string;
  divisor: number;
  /** Absent values are 0. */
  slots: Int32Array;
}

function patch(slots: Int32Array, values: Buffer): void {
  for (let slot = 0; slot < Math.min(SLOTS, values.length / 4); slot++) {
    const value = values.readInt32BE(4 * slot);
    if (value !== UNCHANGED) slots[slot] = value;
  }
}

function publishQuote({ kind, slots, divisor }: Topic, feed: Feed): void {
  const quote = feed.updateQuote();
  const price = (slot: number) => slots[slot] / divisor || null;
  // A day's volume can pass 2^31.
  const count = (slot: number) => slots[slot] >>> 0;
  if (kind === "if") {
    quote.previousClose = price(1);
    [quote.high, quote.low, quote.open, quote.yearHigh, quote.yearLow] = [3, 4, 5, 6, 7].map(price);
    feed.lastTrade(price(0), null, count(2) || null, null);
    return;
  }
  [quote.bidPrice, quote.askPrice, quote.averagePrice, quote.low, quote.high] = [6, 7, 11, 13, 14].map(price);
  [quote.yearHigh, quote.yearLow, quote.lowerBand, quote.upperBand] = [15, 16, 17, 18].map(price);
  quote.open = price(19);
  quote.previousClose = price(20);
  [quote.bidAmount, quote.askAmount, quote.openInterest] = [4, 5, 12].map((slot) => count(slot) || null);
  dropAuctionTop(quote, feed.instrument);
  [quote.buyTotal, quote.sellTotal] = [count(9), count(10)];
  feed.lastTrade(price(0), count(8) || null, count(2) || null, count(1));
}

/** Fyers' 5-level socket, on one connection. A snapshot gives a topic its number; updates patch its slots. */
export class HsmDecoder {
  private readonly topics = new Map<number, Topic>();
  private acknowledgeEvery = 0;
  private unacknowledged = 0;

  decode(frame: Buffer, context: DecoderContext): void {
    const cursor = new Cursor(frame, 2);
    const type = cursor.unsigned(1);
    if (type === DATA) this.readData(cursor, context);
    if (type !== LOGIN && type !== SUBSCRIBE) return;
    const fields = cursor.unsigned(1);
    if (cursor.field().toString() !== "K") {
      const reason = `Fyers refused the ${type === LOGIN ? "access token" : "subscription"}`;
      context.disconnected({ reason, refused: type === LOGIN ? "login" : "load" });
    } else if (type === LOGIN) {
      this.acknowledgeEvery = fields > 1 ? cursor.field().reduce((value, byte) => value * 256 + byte, 0) : 0;
      for (const request of AFTER_LOGIN) context.send(request);
      context.loggedIn();
    }
  }

  /** Forgets these topics, so that their updates are ignored until their next snapshots. */
  forget(names: Set<string>): void {
    for (const [id, { kind, key }] of this.topics) if (names.has(`${kind}|${key}`)) this.topics.delete(id);
  }

  /** Reads the whole frame before writing to any feed, so that a broken frame changes no book. */
  private readData(cursor: Cursor, context: DecoderContext): void {
    const frameNumber = cursor.bytes(4);
    if (++this.unacknowledged === this.acknowledgeEvery) {
      this.unacknowledged = 0;
      context.send(controlFrame(ACKNOWLEDGE, frameNumber));
    }
    const changed = new Set<Topic | undefined>();
    for (let left = cursor.unsigned(2); left > 0; left--) changed.add(this.readRecord(cursor));
    for (const topic of changed) {
      const feed = topic && context.feeds.get(topic.key);
      if (!topic || !feed) continue;
      if (topic.kind === "dp") publishSlots(topic.slots, topic.divisor, BASE_LEVELS, feed);
      else publishQuote(topic, feed);
    }
  }

  private readRecord(cursor: Cursor): Topic | undefined {
    const [type, id] = [cursor.unsigned(1), cursor.unsigned(2)];
    if (type === UPDATE || type === LITE) {
      const values = cursor.bytes(4 * (type === LITE ? 1 : cursor.unsigned(1)));
      const topic = this.topics.get(id);
      if (topic) patch(topic.slots, values);
      return topic;
    }
    if (type !== SNAPSHOT) throw new Error(`it holds a record of unknown type ${type}`);
    const [name, slots] = [cursor.text(), new Int32Array(SLOTS)];
    patch(slots, cursor.bytes(4 * cursor.unsigned(1)));
    cursor.bytes(2);
    const [multiplier, precision] = [cursor.unsigned(2), cursor.unsigned(1)];
    for (let skipped = 0; skipped < 3; skipped++) cursor.text();
    // Another multiplier would give prices that are no short decimals.
    if (!/^10*$/.test(String(multiplier)) || precision > 12)
      throw new Error(`its prices have the multiplier ${multiplier} and precision ${precision}`);
    const topic = { kind: name.slice(0, 2), key: name.slice(3), divisor: multiplier * 10 ** precision, slots };
    this.topics.set(id, topic);
    return topic;
  }
}
