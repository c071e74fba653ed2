import { isObject } from "../../../formats/json.js";
import { listOf, objectOf, parseOptionalNumber } from "../../../formats/values.js";
import { type Level, replaceLevels } from "../../../market/book/replace-levels.js";
import { relayedReason } from "../../../market/book/sync-state.js";
import { type Decimal, decimalsOf, longAmount, UNITS_LIMIT } from "../../../market/decimal.js";
import type { Feed } from "../../../market/feed.js";
import { withoutNoise } from "../../../market/float-noise.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Quote } from "../../../market/tape/quote.js";
import { dropAuctionTop, isAuctionPrice, tradeTime } from "../india/decoding.js";
import { indianHours } from "../india/markets.js";
import { adapterOf, currencyScale, type DepthLevel, sentAt, type TickData, tradedAt } from "./adapters.js";

/** A field of the quote, followed by the adapters' names for it. */
type FieldNames = [Exclude<keyof Quote, "lastAmount">, ...(keyof TickData)[]];

const PRICES: FieldNames[] = [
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
const AMOUNTS: FieldNames[] = [
  ["bidAmount", "bid_size", "bid_qty"],
  ["askAmount", "ask_size", "ask_qty"],
  ["buyTotal", "total_buy_quantity", "total_buy_qty"],
  ["sellTotal", "total_sell_quantity", "total_sell_qty"],
];

/** The first of these fields that is not 0, which adapters send for what they do not know. */
const firstNonZero = <Data>(data: Data, ...names: (keyof Data)[]): number | null =>
  names.map((name) => parseOptionalNumber(data[name])).find(Boolean) ?? null;

/** Some adapters pass on float32 prices, such as 247.8000030517578. No Indian price has over four decimals. */
function roundPrice(price: number | null, exchange: string): number | null {
  const decimals = price === null ? 0 : decimalsOf(price);
  if (price === null || !indianHours(exchange) || (decimals >= 0 && decimals <= 4)) return price;
  return Number(price.toFixed(["CDS", "BCD", "NCO"].includes(exchange) ? 4 : 2));
}

/** An amount of more than 15 digits comes as text. It is kept whole, unless those digits are float noise. */
function quantityOf(value: unknown): Decimal | null {
  const long = typeof value === "string" || Number(value) >= UNITS_LIMIT ? longAmount(String(value)) : undefined;
  return long !== undefined && withoutNoise(Number(long)) === Number(long) ? long : parseOptionalNumber(value);
}

function levelsOf(rows: unknown, exchange: string, scale: number, instrument: Instrument): Level[] {
  const levels: Level[] = [];
  for (const level of listOf(rows).map<DepthLevel>(objectOf)) {
    const [price, amount] = [parseOptionalNumber(level.price), quantityOf(level.quantity ?? level.qty ?? level.size)];
    if (price === null || amount === null || Number(amount) < 0) throw new Error("a level lacks its price or quantity");
    const rounded = roundPrice(price / scale, exchange) ?? price;
    // Only on Indian exchanges does a price of 0 or an auction's marker mean that a row is not a level.
    const isMarker = price === 0 || isAuctionPrice(price, instrument) || isAuctionPrice(rounded, instrument);
    if (amount !== 0 && !(isMarker && indianHours(exchange)))
      levels.push([rounded, amount, Math.max(0, firstNonZero(level, "orders", "no_of_orders") ?? 0)]);
  }
  return levels;
}

export interface Tick {
  exchange: string;
  /** 1 is LTP, 2 Quote and 3 Depth. */
  mode: number;
  data: TickData;
  /** The broker's name. If absent, the adapters that need workarounds are recognised by their fields. */
  broker?: string;
}

function sidesOf(data: TickData): [bids: unknown, asks: unknown] {
  const sides = isObject(data.depth) ? data.depth : data;
  return [sides.buy ?? sides.bids, sides.sell ?? sides.asks];
}

/** What the tick's prices must be divided by. */
function scaleOf({ exchange, mode, data, broker }: Tick): number {
  if (exchange !== "CDS" && exchange !== "BCD") return 1;
  const adapter = adapterOf(broker, data);
  const levelPrices = sidesOf(data).flatMap((rows) =>
    listOf(rows).map((level) => parseOptionalNumber(objectOf(level).price)),
  );
  const lastPrice = adapter.hasFalseLastPrice?.(mode, data) ? null : firstNonZero(data, "ltp", "last_price");
  const prices = [lastPrice, ...levelPrices].filter((price): price is number => Boolean(price));
  // Before the day's first trade, a quote has only these to show its scale.
  const idlePrice = firstNonZero(data, "close", "prev_close", "bid_price", "ask_price");
  return currencyScale(adapter, exchange, prices.length === 0 && idlePrice ? [idlePrice] : prices);
}

/** Applies a Depth tick's levels, which are a whole book. An index's levels are made up, so they are ignored. */
export function applyLevels(tick: Tick, feed: Feed, depth: number): void {
  const { exchange, mode, data } = tick;
  const sides = sidesOf(data);
  if (mode !== 3 || exchange.endsWith("_INDEX") || !sides.some(Boolean)) return;
  const scale = scaleOf(tick);
  const [bids, asks] = sides.map((rows) => levelsOf(rows, exchange, scale, feed.instrument));
  replaceLevels(feed.book(depth), bids, asks);
  feed.dateBook(feed.book(depth), sentAt(data));
  if (data.stale === true) feed.book(depth).interrupt(relayedReason(data.stale_reason));
}

export function applyQuote(tick: Tick, feed: Feed, now: number): void {
  const { exchange, mode, data, broker } = tick;
  const adapter = adapterOf(broker, data);
  if (adapter.hasFalseLastPrice?.(mode, data)) return;
  const scale = scaleOf(tick);
  const priceOf = (...names: (keyof TickData)[]) => {
    const price = firstNonZero(data, ...names);
    return roundPrice(price && price / scale, exchange);
  };
  const quote = feed.updateQuote();
  for (const [field, ...names] of PRICES) quote[field] = priceOf(...names) ?? quote[field];
  for (const [field, ...names] of AMOUNTS) quote[field] = firstNonZero(data, ...names) ?? quote[field];
  if (indianHours(exchange)) dropAuctionTop(quote, feed.instrument);
  if (!adapter.hasWrongOpenInterest)
    quote.openInterest = firstNonZero(data, "oi", "open_interest") ?? quote.openInterest;
  const [price, volume] = [priceOf("ltp", "last_price"), firstNonZero(data, "volume")];
  const given = quantityOf(data.last_trade_quantity) || quantityOf(data.last_quantity);
  const amount = given || (price === feed.lastTick.price ? feed.lastTick.amount : null);
  const time = tradedAt(adapter, data, now);
  feed.lastTrade(price, amount, tradeTime(feed, price, volume, time), volume);
  if (data.stale === true) feed.interruptQuote(relayedReason(data.stale_reason));
}
