import { listOf, objectOf, secondsOf } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { sizeOf } from "../fields.js";

/** What differs between Binance's spot and futures markets. */
export interface BinanceMarket {
  name: string;
  /** The prefix of its symbols. */
  venue: string;
  booksUrl: string;
  /** Where trades and quotes come from, if not with the books. */
  quotesUrl?: string;
  restOrigin: string;
  listPath: string;
  listWeight: number;
  depthPath: string;
  /** Needed only where a socket can carry trades without a book or a mark price, which would show that it works. */
  trades?: { path: string; weight: number };
  /** A snapshot's weight, by its levels a side. */
  depthWeights: Record<number, number>;
  /** Binance's limits for an address and for a socket. */
  weightPerMinute: number;
  messagesPerSecond: number;
}

export const SPOT: BinanceMarket = {
  name: "binance",
  venue: "BINANCE",
  // These hosts serve market data alone, and answer in regions that the main ones refuse.
  booksUrl: "wss://data-stream.binance.vision/stream",
  restOrigin: "https://data-api.binance.vision",
  listPath: "/api/v3/exchangeInfo?showPermissionSets=false",
  listWeight: 20,
  depthPath: "/api/v3/depth",
  trades: { path: "/api/v3/aggTrades", weight: 4 },
  depthWeights: { 20: 5, 1000: 50, 5000: 250 },
  weightPerMinute: 6000,
  messagesPerSecond: 5,
};

export const USDM: BinanceMarket = {
  name: "binance-usdm",
  venue: "BINANCE-USDM",
  // A stream that is asked of the wrong one of these is acknowledged, and never arrives.
  booksUrl: "wss://fstream.binance.com/public/stream",
  quotesUrl: "wss://fstream.binance.com/market/stream",
  restOrigin: "https://fapi.binance.com",
  listPath: "/fapi/v1/exchangeInfo",
  listWeight: 1,
  depthPath: "/fapi/v1/depth",
  depthWeights: { 20: 2, 1000: 20 },
  weightPerMinute: 2400,
  messagesPerSecond: 10,
};

/** A perpetual's delivery date lies in the year 2100, until Binance decides to delist it. */
const NEVER = Date.UTC(2100, 0) / 1000;

/** The statuses of futures that have not begun or are over. Any other but `TRADING`, such as `BREAK`, is a halt. */
const UNLISTED = ["PENDING_TRADING", "DELIVERING", "DELIVERED", "SETTLING", "CLOSE"];

/** A row of `exchangeInfo`. Only futures have a `contractType` and a `deliveryDate`. */
export interface SymbolInfo extends Record<"symbol" | "status" | "baseAsset" | "quoteAsset", string> {
  contractType?: string;
  deliveryDate?: number;
  filters: Record<string, string>[];
}

export function readInstrument(venue: string, row: SymbolInfo): Instrument | undefined {
  const { symbol, status, baseAsset, quoteAsset, contractType, deliveryDate } = row;
  if (typeof symbol !== "string" || typeof baseAsset !== "string") throw new Error("it lacks its symbol or asset");
  if (UNLISTED.includes(status)) return undefined;
  const filters = listOf(row.filters).map(objectOf);
  const step = (type: string, field: string) => sizeOf(filters.find(({ filterType }) => filterType === type)?.[field]);
  const instrument: Instrument = {
    symbol: `${venue}:${symbol}`,
    description: `${baseAsset}/${quoteAsset}`,
    venue,
    kind: "spot",
    tickSize: step("PRICE_FILTER", "tickSize"),
    lotSize: step("LOT_SIZE", "stepSize"),
    amountUnit: baseAsset,
    ...(status !== "TRADING" && { isHalted: true }),
  };
  if (contractType === undefined) return instrument;
  const delivery = secondsOf(deliveryDate) ?? NEVER;
  return {
    ...instrument,
    kind: String(contractType).includes("PERPETUAL") ? "perpetual" : "future",
    contractSize: 1,
    contractUnit: baseAsset,
    expiresAt: delivery < NEVER ? delivery : undefined,
  };
}
