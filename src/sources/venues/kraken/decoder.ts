import { crc32 } from "node:zlib";
import { isObject } from "../../../formats/json.js";
import {
  amountOf,
  decimalOf,
  type Fields,
  isoSecondsOf,
  listOf,
  objectOf,
  parseFrame,
  parseOptionalNumber,
} from "../../../formats/values.js";
import { ASK, BID, bestOf } from "../../../market/book/levels.js";
import { WorkingBook } from "../../../market/book/working-book.js";
import { type Decimal, toScaled } from "../../../market/decimal.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";

const CHECKED_LEVELS = 10;

export interface Pair extends Instrument {
  /** How many decimals the checksum pads prices and amounts to. */
  decimals?: [price: number, amount: number];
  /** Such as online, cancel_only, maintenance or delisted. */
  status?: unknown;
}

const isListed = ({ status }: Pair): boolean => status !== "delisted";

/** Undefined for a frame that is not the whole list. */
export const readList = (frame: Fields): Pair[] | undefined =>
  frame.type === "update" ? undefined : readPairs(frame)?.filter(isListed);

/** Undefined for a frame of another channel. */
function readPairs({ channel, data }: Fields): Pair[] | undefined {
  if (channel !== "instrument") return undefined;
  return listOf(objectOf(data).pairs)
    .map(objectOf)
    .flatMap((pair): Pair[] => {
      const { symbol, price_precision: price, qty_precision: amount } = pair;
      if (typeof symbol !== "string" || !isCount(price) || !isCount(amount)) return [];
      const [tickSize, lotSize] = [pair.price_increment, pair.qty_increment].map(
        (step) => parseOptionalNumber(step) || undefined,
      );
      const amountUnit = typeof pair.base === "string" ? pair.base : symbol.split("/")[0];
      return [
        {
          symbol,
          venue: "KRAKEN",
          kind: "spot",
          amountUnit,
          tickSize,
          lotSize,
          decimals: [price, amount],
          status: pair.status,
        },
      ];
    });
}

const isCount = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) <= 30;

function digits(value: Decimal, decimals: number): string {
  const { units, scale } = toScaled(value);
  return `${units}${"0".repeat(Math.max(0, decimals - scale))}`;
}

function checksum({ sides }: WorkingBook, [priceDecimals, amountDecimals]: [number, number]): number {
  let text = "";
  for (const side of [ASK, BID] as const) {
    const rows = bestOf(sides[side], CHECKED_LEVELS);
    for (let at = 0; at < rows.length; at += 2) {
      text += digits((rows[at] as number) * side, priceDecimals) + digits(rows[at + 1], amountDecimals);
    }
  }
  return crc32(text);
}

/** Version 2 of Kraken's spot feed, on one connection. Keys are symbols in upper case. */
export class KrakenDecoder {
  readonly pairs = new Map<string, Pair>();
  /** The books that have had their snapshot and passed every checksum since. */
  readonly books = new Map<string, WorkingBook>();

  private isInMaintenance = false;

  constructor(
    private readonly depth: number,
    /** Called with the whole list of pairs whenever it changes. */
    private readonly listed: (pairs: Pair[]) => void = () => {},
  ) {}

  decode(text: string, context: DecoderContext): void {
    const frame = parseFrame(text);
    const pairs = readPairs(frame);
    if (pairs) {
      this.applyPairs(pairs, context);
    } else if (frame.channel === "book") {
      for (const entry of listOf(frame.data)) this.applyBook(objectOf(entry), frame.type === "snapshot", context);
    } else if (frame.channel === "trade") {
      applyTrades(listOf(frame.data).map(objectOf), frame.type === "snapshot", context);
    } else if (frame.channel === "status") {
      for (const entry of listOf(frame.data)) this.applyStatus(objectOf(entry), context);
    } else if (isObject(frame.result) && frame.method === "subscribe" && frame.result.channel === "trade") {
      // A pair that never trades sends no snapshot of trades. Any other's last price is old until that has come.
      const feed = confirmTrades(symbolKey(String(frame.result.symbol)), context);
      if (feed?.quote.lastPrice === null) feed.reviveQuote();
    } else if (frame.success === false || frame.error !== undefined || frame.Error !== undefined) {
      applyError(frame, context);
    }
  }

  /** Only maintenance is a halt. Kraken still publishes books in other states, such as cancel_only and post_only. */
  private applyStatus({ system }: Fields, context: DecoderContext): void {
    if (typeof system !== "string" || (system === "maintenance") === this.isInMaintenance) return;
    this.isInMaintenance = system === "maintenance";
    this.books.clear();
    if (this.isInMaintenance) context.halted("Kraken is in maintenance");
    else context.resumed();
  }

  private applyPairs(pairs: Pair[], context: DecoderContext): void {
    for (const pair of pairs) {
      const key = symbolKey(pair.symbol);
      const isHalted = pair.status === "maintenance";
      const wasHalted = this.pairs.get(key)?.status === "maintenance";
      this.pairs.set(key, pair);
      if (isHalted === wasHalted) continue;
      this.books.delete(key);
      if (isHalted) context.halted(`${pair.symbol} is in maintenance`, key);
      else context.resumed(key);
    }
    if (pairs.length > 0) this.listed([...this.pairs.values()].filter(isListed));
    context.loggedIn();
  }

  private applyBook(entry: Fields, isSnapshot: boolean, context: DecoderContext): void {
    const key = symbolKey(String(entry.symbol));
    const book = isSnapshot ? new WorkingBook() : this.books.get(key);
    const decimals = this.pairs.get(key)?.decimals;
    if (!book || !decimals) return;
    try {
      for (const [side, levels] of [
        [BID, entry.bids],
        [ASK, entry.asks],
      ] as const) {
        for (const { price, qty } of listOf(levels).map(objectOf)) book.set(side, decimalOf(price), amountOf(qty));
      }
      // Kraken sends no removal for a level that better prices have pushed out.
      book.truncate(this.depth);
      if (checksum(book, decimals) !== entry.checksum) throw new Error("it failed its checksum");
    } catch (error) {
      this.books.delete(key);
      context.malformed(`a book of ${key}: ${messageOf(error)}`);
      context.resync("book", key);
      return;
    }
    this.books.set(key, book);
    const shown = context.feeds.get(key)?.book(this.depth);
    if (!shown) return;
    shown.adopt(book);
    shown.sourceTime = isoSecondsOf(entry.timestamp);
  }
}

/** The answer to too many messages is a bare `Error`, with a capital, which names no request. */
function applyError(frame: Fields, context: DecoderContext): void {
  const { method, symbol } = frame;
  const said = frame.error ?? frame.Error;
  const error = typeof said === "string" ? said : JSON.stringify(said);
  // These errors are harmless: they come from repeating a request that had not been dropped after all.
  if (/already subscribed|subscription not found/i.test(error)) return;
  if (/\brate\b|exceeded/i.test(error)) context.throttled(`an error from Kraken: ${error}`);
  else if (method === "subscribe" && typeof symbol === "string" && !/unavailable|busy|internal/i.test(error))
    context.refused(symbolKey(symbol), error);
  else context.malformed(`an error from Kraken: ${error}`);
}

function confirmTrades(key: string, context: DecoderContext): Feed | undefined {
  const feed = context.feeds.get(key);
  context.confirmed("trade", key);
  return feed;
}

function readTrade({ price, qty, side, timestamp, trade_id: id }: Fields): Trade {
  const trade: Trade = {
    price: decimalOf(price),
    amount: amountOf(qty),
    side: side === "buy" || side === "sell" ? side : null,
    time: isoSecondsOf(timestamp),
    id: typeof id === "number" || typeof id === "string" ? id : undefined,
  };
  if (!(trade.time > 0 && Number(trade.amount) > 0)) throw new Error("it lacks its time or amount");
  return trade;
}

function applyTrades(entries: Fields[], isHistory: boolean, context: DecoderContext): void {
  const byKey = new Map<string, Trade[]>();
  for (const entry of entries) {
    const key = symbolKey(String(entry.symbol));
    const trades = byKey.get(key) ?? [];
    try {
      trades.push(readTrade(entry));
      byKey.set(key, trades);
    } catch (error) {
      context.malformed(`a trade of ${key}: ${messageOf(error)}`);
    }
  }
  for (const [key, trades] of byKey) {
    const feed = confirmTrades(key, context);
    feed?.reviveQuote();
    if (isHistory) feed?.pastTrades(trades);
    else for (const trade of trades) feed?.trade(trade);
  }
}
