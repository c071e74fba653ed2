import { secondsOf } from "../../../formats/values.js";
import { UNITS_LIMIT } from "../../../market/decimal.js";
import { messageType } from "../../../runtime/package-files.js";
import type { DecoderContext, Key } from "../../../upstream/upstream-spec.js";
import { publishSlots } from "./slots.js";

// Protocol: https://myapi.fyers.in/docsv3#tag/Tick-by-Tick-TBT-Websocket-Usage-Guide

export const DEEP_LEVELS = 50;

type MarketLevel = Partial<Record<"price" | "qty" | "nord" | "num", { value?: number }>>;

interface MarketFeed {
  depth?: { bids?: MarketLevel[]; asks?: MarketLevel[] };
  feed_time?: { value?: number };
  sequence_no?: number;
  snapshot?: boolean;
  ticker?: string;
}

interface SocketMessage {
  feeds?: Record<string, MarketFeed>;
  snapshot?: boolean;
  msg?: string;
  error?: boolean;
}

const socketMessage = messageType("fyers.proto", "fyers.SocketMessage");

function patch(slots: Float64Array, side: number, levels: MarketLevel[] = []): void {
  for (const [position, { price, qty, nord, num }] of levels.entries()) {
    const level = num ? (num.value ?? 0) : position;
    if (level >= DEEP_LEVELS) throw new Error(`it patches slot ${level}`);
    for (const [column, wrapper] of [price, qty, nord].entries()) {
      if (Math.abs(wrapper?.value ?? 0) >= UNITS_LIMIT) throw new Error("a number has more than 15 digits");
      if (wrapper) slots[(2 * column + side) * DEEP_LEVELS + level] = wrapper.value ?? 0;
    }
  }
}

/** Fyers' 50-level feed, on one connection. */
export class TbtDecoder {
  /** The key of each subscribed ticker. */
  readonly keys = new Map<string, Key>();
  /** The books that have had their snapshot and missed nothing since, by ticker. */
  readonly books = new Map<string, { slots: Float64Array; sequence: number }>();

  decode(frame: Buffer, context: DecoderContext): void {
    const message: SocketMessage = socketMessage().toObject(socketMessage().decode(frame), { longs: Number });
    if (message.error) context.malformed(`an error from Fyers: ${message.msg}`);
    for (const [name, update] of Object.entries(message.feeds ?? {})) {
      const { depth, feed_time: time, sequence_no: sequence = 0 } = update;
      const ticker = update.ticker || name;
      const key = this.keys.get(ticker);
      const isSnapshot = message.snapshot || update.snapshot;
      const book = isSnapshot ? { slots: new Float64Array(6 * DEEP_LEVELS), sequence: 0 } : this.books.get(ticker);
      if (key === undefined || !book) continue;
      // A sequence of 0 means that none was sent. A repeat is harmless, since patches hold absolute values.
      if (sequence && book.sequence && sequence !== book.sequence && sequence !== book.sequence + 1) {
        this.books.delete(ticker);
        context.malformed(`a 50-level update of ${ticker} that is out of sequence`);
        context.resync("depth", key, "sequence_gap");
        continue;
      }
      book.sequence = sequence || book.sequence;
      patch(book.slots, 0, depth?.bids);
      patch(book.slots, 1, depth?.asks);
      this.books.set(ticker, book);
      const feed = context.feeds.get(key);
      if (!feed) continue;
      publishSlots(book.slots, 100, DEEP_LEVELS, feed);
      feed.dateBook(feed.book(DEEP_LEVELS), secondsOf(time?.value));
    }
  }
}
