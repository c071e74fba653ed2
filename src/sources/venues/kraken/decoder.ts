// https://docs.kraken.com/api/docs/websocket-v2/book/

import { crc32 } from "node:zlib";
import { isoSecondsOf, listOf, objectOf } from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import type { StagingBook } from "../../../market/book/staging-book.js";
import { type Decimal, toScaled } from "../../../market/decimal.js";
import { messageOf } from "../../../market/errors.js";
import { symbolKey } from "../../../market/instruments/instrument.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder, groupBy, readTrades } from "../delta-decoder.js";
import { type LevelRow, setLevels, tradeOf } from "../fields.js";
import { isListed, type ListMessage, type Pair, readPairs } from "./instruments.js";

const CHECKED_LEVELS = 10;

/** The answer to too many messages is a bare `Error`, with a capital, which names no request. */
type Failure = { method?: string; success?: boolean; symbol?: string; error?: string; Error?: string };
type Message = ListMessage & Failure & { result?: { channel?: string; symbol?: string } };
type Level = { price: Decimal; qty: Decimal };
type Book = { symbol: string; bids?: Level[]; asks?: Level[]; checksum: number; timestamp?: string };
type PublicTrade = Level & { symbol: string; side: string; timestamp: string; trade_id: number };

function digits(value: Decimal, decimals: number): string {
  const { units, scale } = toScaled(value);
  return `${units}${"0".repeat(Math.max(0, decimals - scale))}`;
}

/** https://docs.kraken.com/api/docs/guides/spot-ws-book-v2/ */
function checksum(book: StagingBook, [priceDecimals, amountDecimals]: [number, number]): number {
  let text = "";
  for (const side of [ASK, BID] as const) {
    const rows = book.of(side).best(CHECKED_LEVELS);
    for (let at = 0; at < rows.length; at += 2) {
      text += digits((rows[at] as number) * side, priceDecimals) + digits(rows[at + 1], amountDecimals);
    }
  }
  return crc32(text);
}

/** Version 2 of Kraken's spot feed, on one connection. Keys are symbols in upper case. */
export class KrakenDecoder extends DeltaDecoder<Message> {
  protected readonly numbers = "exact";
  readonly pairs = new Map<string, Pair>();
  /** Pairs whose last price is from before this subscription, until their snapshot of trades has come. */
  private readonly awaitingTrades = new Set<string>();
  private isInMaintenance = false;

  constructor(
    depth: number,
    /** Called with the whole list of pairs whenever it changes. */
    private readonly listed: (pairs: Pair[]) => void = () => {},
  ) {
    super("book", depth);
  }

  protected apply(frame: Message, context: DecoderContext): undefined {
    const { channel, data, result } = frame;
    const isSnapshot = frame.type === "snapshot";
    if (channel === "heartbeat" || (channel === "trade" && listOf(data).length === 0)) {
      // A heartbeat comes only when Kraken has nothing else to send, so no snapshot of trades is on its way. An empty
      // snapshot names no pair, so it counts for all that are waiting.
      for (const key of this.awaitingTrades) context.feeds.get(key)?.reviveQuote();
      this.awaitingTrades.clear();
    } else if (channel === "instrument") {
      this.applyPairs(readPairs(frame), context);
    } else if (channel === "book") {
      for (const entry of listOf(data as Book[])) this.applyBook(objectOf(entry), isSnapshot, context);
    } else if (channel === "trade") {
      applyTrades(listOf(data as PublicTrade[]).map(objectOf), isSnapshot, context);
    } else if (channel === "status") {
      for (const entry of listOf(data)) this.applyStatus(objectOf(entry).system, context);
    } else if (frame.method === "subscribe" && result?.channel === "trade") {
      const key = symbolKey(String(result.symbol));
      const feed = context.feeds.get(key);
      context.confirmed("trade", key);
      if (feed?.quote.lastPrice === null) feed.reviveQuote();
      else this.awaitingTrades.add(key);
    } else if (frame.success === false || frame.error !== undefined || frame.Error !== undefined) {
      applyError(frame, context);
    }
  }

  /** Only maintenance is a halt. Kraken still publishes books in other states, such as cancel_only and post_only. */
  private applyStatus(system: unknown, context: DecoderContext): void {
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

  private applyBook(entry: Book, isSnapshot: boolean, context: DecoderContext): void {
    const key = symbolKey(String(entry.symbol));
    // This socket's own list may be one that has shrunk and is not believed.
    const decimals = (this.pairs.get(key) ?? (context.feeds.get(key)?.instrument as Pair | undefined))?.decimals;
    const book = decimals && this.bookFor(key, isSnapshot);
    if (!book) return;
    try {
      setLevels(book, listOf(entry.bids).map(rowOf), listOf(entry.asks).map(rowOf));
      book.truncate(this.depth);
      if (checksum(book, decimals) !== entry.checksum) throw new Error("it failed its checksum");
      this.show(key, book, isoSecondsOf(entry.timestamp), context);
    } catch (error) {
      context.malformed(`a book of ${key}: ${messageOf(error)}`);
      this.dropBook(key, context);
    }
  }
}

const rowOf = (level: Level): LevelRow => [objectOf(level).price, level.qty];

function applyError(frame: Failure, context: DecoderContext): void {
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

function applyTrades(all: PublicTrade[], isHistory: boolean, context: DecoderContext): void {
  const read = (row: PublicTrade) => tradeOf(row.price, row.qty, row.side, isoSecondsOf(row.timestamp), row.trade_id);
  for (const [key, rows] of groupBy(all, (row) => symbolKey(String(row.symbol)))) {
    const [feed, trades] = [context.feeds.get(key), readTrades(rows, read, key, context)];
    if (!feed || trades.length === 0) continue;
    context.confirmed("trade", key);
    feed.reviveQuote();
    if (isHistory) feed.pastTrades(trades);
    else for (const trade of trades) feed.trade(trade);
  }
}
