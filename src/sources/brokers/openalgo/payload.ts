import { isObject } from "../../../formats/json.js";
import { type Fields, figureOf, listOf, objectOf, secondsOf } from "../../../formats/values.js";
import { ASK, BID, type Side } from "../../../market/book/levels.js";
import { SideImage } from "../../../market/book/side-image.js";
import { relayedReason } from "../../../market/book/trust.js";
import { decimalsOf } from "../../../market/decimal.js";
import type { Feed } from "../../../market/feed.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Quote } from "../../../market/tape/quote.js";
import { dropAuctionTop, isAuctionPrice } from "../india/auction.js";
import { indianHours } from "../india/markets.js";
import { tradeTime } from "../india/trade-time.js";

// OpenAlgo passes on each broker adapter's payload untouched, so a field goes by several names.

const PRICES: [Exclude<keyof Quote, "lastAmount">, ...string[]][] = [
  ["open", "open"],
  ["high", "high"],
  ["low", "low"],
  ["previousClose", "close", "prev_close"],
  ["averagePrice", "average_price", "avg_trade_price"],
  ["bidPrice", "bid_price", "bid"],
  ["askPrice", "ask_price", "ask"],
  ["lowerBand", "lower_circuit"],
  ["upperBand", "upper_circuit"],
];
const AMOUNTS: [Exclude<keyof Quote, "lastAmount">, ...string[]][] = [
  ["bidAmount", "bid_size", "bid_qty"],
  ["askAmount", "ask_size", "ask_qty"],
  ["buyTotal", "total_buy_quantity", "total_buy_qty"],
  ["sellTotal", "total_sell_quantity", "total_sell_qty"],
];

/** The first of these fields that is not 0, which adapters send for what they do not know. */
const first = (data: Fields, ...names: string[]): number | null =>
  names.map((name) => figureOf(data[name])).find(Boolean) ?? null;

/** Some adapters pass on float32 prices, such as 247.8000030517578. No Indian price has over four decimals. */
function clean(price: number | null, exchange: string): number | null {
  const decimals = price === null ? 0 : decimalsOf(price);
  if (price === null || !indianHours(exchange) || (decimals >= 0 && decimals <= 4)) return price;
  return Number(price.toFixed(["CDS", "BCD", "NCO"].includes(exchange) ? 4 : 2));
}

function imageOf(side: Side, levels: unknown, exchange: string, depth: number, instrument: Instrument): SideImage {
  const image = new SideImage(side);
  for (const level of listOf(levels).map(objectOf)) {
    const [price, amount] = [figureOf(level.price), figureOf(level.quantity ?? level.qty ?? level.size)];
    if (price === null || amount === null || amount < 0) throw new Error("a level lacks its price or quantity");
    const cleaned = clean(price, exchange) ?? price;
    // Only in India do some prices stand for no level.
    const isMarker = price === 0 || isAuctionPrice(price, instrument) || isAuctionPrice(cleaned, instrument);
    if (amount > 0 && !(isMarker && indianHours(exchange)))
      image.add(cleaned, amount, Math.max(0, first(level, "orders", "no_of_orders") ?? 0));
  }
  image.length = Math.min(image.length, 2 * depth);
  return image;
}

export interface Tick {
  exchange: string;
  /** 1 is LTP, 2 Quote and 3 Depth. */
  mode: number;
  data: Fields;
  /** The broker's name. If absent, the adapters that need workarounds are recognised by their fields. */
  broker?: unknown;
}

/** Applies a Depth tick's levels, which are a whole book. An index's are invented by its adapter. */
export function applyLevels({ exchange, mode, data }: Tick, feed: Feed, depth: number): void {
  const sides = isObject(data.depth) ? data.depth : data;
  const [bids, asks] = [sides.buy ?? sides.bids, sides.sell ?? sides.asks];
  if (mode !== 3 || exchange.endsWith("_INDEX") || (!bids && !asks)) return;
  feed
    .book(depth)
    .replace(
      imageOf(BID, bids, exchange, depth, feed.instrument),
      imageOf(ASK, asks, exchange, depth, feed.instrument),
    );
  feed.book(depth).sourceTime = secondsOf(data.timestamp) ?? Number.NaN;
  // `stale` comes only from another depthcast.
  if (data.stale === true) feed.book(depth).interrupt(relayedReason(data.stale_reason));
}

export function applyQuote({ exchange, mode, data, broker }: Tick, feed: Feed, now: number): void {
  const isFyers = broker
    ? broker === "fyers"
    : "depth_levels" in data || "is_50_depth" in data || "subscription_mode" in data;
  const isZerodha = broker ? broker === "zerodha" : typeof data.mode === "string";
  // With its levels, Fyers' adapter gives the mid as the last price. Such a tick may come tagged with any mode.
  if (isFyers && (mode === 3 || "depth" in data)) return;
  const quote = feed.updateQuote();
  for (const [field, ...names] of PRICES) quote[field] = clean(first(data, ...names), exchange) ?? quote[field];
  for (const [field, ...names] of AMOUNTS) quote[field] = first(data, ...names) ?? quote[field];
  if (indianHours(exchange)) dropAuctionTop(quote, feed.instrument);
  // Zerodha's adapter reads the open interest from the wrong bytes.
  if (!isZerodha) quote.openInterest = first(data, "oi", "open_interest") ?? quote.openInterest;
  const [price, volume] = [clean(first(data, "ltp", "last_price"), exchange), first(data, "volume")];
  const amount =
    first(data, "last_trade_quantity", "last_quantity") ?? (price === feed.reading.price ? feed.reading.amount : null);
  const time = secondsOf(data.ltt) ?? secondsOf(data.last_traded_time) ?? secondsOf(data.timestamp) ?? now;
  feed.lastTrade(price, amount, tradeTime(feed, price, volume, time), volume);
  if (data.stale === true) feed.interruptQuote(relayedReason(data.stale_reason));
}
