import { secondsOf } from "../../../formats/values.js";
import type { SideSnapshot } from "../../../market/book/side-snapshot.js";
import { UNITS_LIMIT } from "../../../market/decimal.js";
import type { Feed } from "../../../market/feed.js";
import { messageType } from "../../../runtime/package-files.js";
import type { DecoderContext, Key } from "../../../upstream/upstream-spec.js";
import { asks, bids, isAuctionPrice, tradeTime } from "../india/decoding.js";
import { indexName } from "../india/index-names.js";

// Protocol: "Realtime Market Data" in https://nubra.io/products/api/docs/. The messages are in proto/nubra.proto.

export const LEVELS = 20;

type Numbers<Name extends string> = Partial<Record<Name, number>>;
type Level = Numbers<"price" | "quantity" | "orders">;
type Book = Numbers<"inst_id" | "timestamp" | "ltp" | "ltq" | "volume" | "ref_id"> & { bids?: Level[]; asks?: Level[] };
type Tick = Numbers<"timestamp" | "index_value" | "high_index_value" | "low_index_value" | "prev_close"> & {
  indexname?: string;
  exchange?: string;
};

const reader = <Message>(name: string) => {
  const type = messageType("nubra.proto", `nubra.${name}`);
  return (bytes: Uint8Array) => type().toObject(type().decode(bytes), { longs: Number }) as Message;
};
const readEnvelope = reader<{ data?: { type_url?: string; value?: Uint8Array } }>("GenericData");
const readBooks = reader<{ timestamp?: number; instruments?: Book[] }>("BatchWebSocketOrderbookMessage");
const readTicks = reader<{ timestamp?: number; indexes?: Tick[]; instruments?: Tick[] }>("BatchWebSocketIndexMessage");

const fitsExactly = (value = 0): boolean => Math.abs(value) < UNITS_LIMIT;
const rupees = (paise = 0): number | null => (fitsExactly(paise) && paise / 100) || null;
const count = (value = 0): number | null => (fitsExactly(value) && value > 0 ? value : null);
const isExact = ({ price, quantity }: Level): boolean => fitsExactly(price) && fitsExactly(quantity);

/** The usual name of an index, as Nubra's ticks may spell it differently from the subscription. */
export const tickName = (name: string): string => indexName("NSE_INDEX", name);

/** The keys of the instruments whose ticks one connection subscribes to, by `tickName` and then by exchange. */
export type TickKeys = Map<string, Map<string, Key>>;

function fill(image: SideSnapshot, feed: Feed, levels: Level[] = []): SideSnapshot {
  image.clear();
  for (const { price = 0, quantity = 0, orders = 0 } of levels.slice(0, LEVELS))
    if (price && quantity > 0 && !isAuctionPrice(price / 100, feed.instrument))
      image.add(price / 100, quantity, Math.max(0, orders));
  return image;
}

function applyBook(book: Book, batchTime: number | undefined, feed: Feed, context: DecoderContext): void {
  if (![...(book.bids ?? []), ...(book.asks ?? [])].every(isExact)) {
    context.malformed(`a book of ${feed.instrument.symbol} with an impossible level`);
    return;
  }
  const time = secondsOf(book.timestamp || batchTime);
  feed.book(LEVELS).replace(fill(bids, feed, book.bids), fill(asks, feed, book.asks));
  feed.dateBook(feed.book(LEVELS), time);
  const [price, volume] = [rupees(book.ltp), count(book.volume)];
  feed.lastTrade(price, count(book.ltq), tradeTime(feed, price, volume, time), volume);
}

function applyTick(tick: Tick, batchTime: number | undefined, key: Key, feed: Feed): void {
  const quote = feed.updateQuote();
  quote.high = rupees(tick.high_index_value);
  quote.low = rupees(tick.low_index_value);
  quote.previousClose = rupees(tick.prev_close);
  // A share, whose key is a number, takes its trades from its book messages.
  if (typeof key === "string")
    feed.lastTrade(rupees(tick.index_value), null, secondsOf(tick.timestamp || batchTime), null);
}

export function decodeNubraFrame(frame: Buffer, tickKeys: TickKeys, context: DecoderContext): void {
  const { type_url: type, value = new Uint8Array() } = readEnvelope(frame).data ?? {};
  if (!type) throw new Error("it holds no data");
  if (type.endsWith("BatchWebSocketOrderbookMessage")) {
    const { timestamp, instruments = [] } = readBooks(value);
    for (const book of instruments) {
      const feed = context.feeds.get(book.ref_id || book.inst_id || 0);
      if (feed) applyBook(book, timestamp, feed, context);
    }
  } else if (type.endsWith("BatchWebSocketIndexMessage")) {
    const { timestamp, indexes = [], instruments = [] } = readTicks(value);
    for (const tick of [...indexes, ...instruments]) {
      const byExchange = tickKeys.get(tickName(tick.indexname ?? ""));
      const [only] = byExchange?.size === 1 ? byExchange.values() : [];
      const key = tick.exchange ? byExchange?.get(tick.exchange) : only;
      const feed = key === undefined ? undefined : context.feeds.get(key);
      if (key !== undefined && feed) applyTick(tick, timestamp, key, feed);
    }
  }
}
