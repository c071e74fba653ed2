import { crc32 } from "node:zlib";
import { type Sum, toScaled } from "../../market/decimal.js";
import { type Instrument, symbolKey } from "../../market/instrument.js";
import { ASK, BID, bestOf } from "../../market/levels.js";
import { messageOf } from "../../market/refusal.js";
import type { Trade } from "../../market/tape/trade.js";
import { WorkingBook } from "../../market/working-book.js";
import { isObject } from "../../protocols/json.js";
import type { Dialogue } from "../upstream/lane.js";
import { amountOf, decimalOf, type Fields, figureOf, listOf, objectOf, parseFrame } from "../upstream/values.js";

const CHECKED_LEVELS = 10;

export interface Pair extends Instrument {
  /** How many decimals the checksum pads prices and amounts to. */
  decimals?: [price: number, amount: number];
}

/** Undefined for a frame of another channel. */
export function readPairs({ channel, data }: Fields): Pair[] | undefined {
  if (channel !== "instrument") return undefined;
  return listOf(objectOf(data).pairs)
    .map(objectOf)
    .flatMap((pair): Pair[] => {
      const { symbol, price_precision: price, qty_precision: amount } = pair;
      if (typeof symbol !== "string" || !isCount(price) || !isCount(amount)) return [];
      const [tickSize, lotSize] = [pair.price_increment, pair.qty_increment].map((step) => figureOf(step) || undefined);
      return [{ symbol, tickSize, lotSize, decimals: [price, amount] }];
    });
}

const isCount = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) <= 30;

function digits(value: Sum, decimals: number): string {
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
  /** Those that have had their snapshot and passed every checksum since. */
  readonly books = new Map<string, WorkingBook>();

  constructor(private readonly depth: number) {}

  decode(text: string, wire: Dialogue): void {
    const frame = parseFrame(text);
    const pairs = readPairs(frame);
    if (pairs) {
      for (const pair of pairs) this.pairs.set(symbolKey(pair.symbol), pair);
      wire.loggedIn();
    } else if (frame.channel === "book") {
      for (const entry of listOf(frame.data)) this.applyBook(objectOf(entry), frame.type === "snapshot", wire);
    } else if (frame.channel === "trade") {
      for (const entry of listOf(frame.data)) applyTrade(objectOf(entry), frame.type === "snapshot", wire);
    } else if (isObject(frame.result) && frame.method === "subscribe" && frame.result.channel === "trade") {
      // From here on, no trade means that the last price stands.
      wire.feeds.get(symbolKey(String(frame.result.symbol)))?.updateQuote();
    } else if (frame.method === "subscribe" && frame.success === false) {
      const [error, { symbol }] = [String(frame.error), frame];
      if (/already subscribed/i.test(error)) return;
      if (typeof symbol === "string" && !/rate|exceeded/i.test(error)) wire.refused(symbolKey(symbol), error);
      else wire.disconnected({ reason: `Kraken refused a subscription: ${error}` });
    }
  }

  private applyBook(entry: Fields, isSnapshot: boolean, wire: Dialogue): void {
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
      wire.malformed(`a book of ${key}: ${messageOf(error)}`);
      wire.resync("book", key);
      return;
    }
    this.books.set(key, book);
    wire.feeds.get(key)?.book(this.depth).adopt(book);
  }
}

function applyTrade({ symbol, price, qty, side, timestamp }: Fields, isHistory: boolean, wire: Dialogue): void {
  // Date.parse keeps only milliseconds.
  const [, whole = "", fraction = "0"] = /^(.{19})(\.\d{1,6})?\d*Z$/.exec(String(timestamp)) ?? [];
  const time = Math.round((Date.parse(`${whole}Z`) / 1000 + Number(fraction)) * 1e6) / 1e6;
  let trade: Trade;
  try {
    trade = {
      price: decimalOf(price),
      amount: decimalOf(qty),
      side: side === "buy" || side === "sell" ? side : null,
      time,
    };
    if (!(time > 0 && Number(trade.amount) > 0)) throw new Error();
  } catch {
    wire.malformed("a trade whose numbers or time cannot be held");
    return;
  }
  const feed = wire.feeds.get(symbolKey(String(symbol)));
  feed?.updateQuote();
  if (isHistory) feed?.pastTrade(trade);
  else feed?.trade(trade);
}
