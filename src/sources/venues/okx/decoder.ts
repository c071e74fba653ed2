import {
  amountOf,
  decimalOf,
  type Fields,
  listOf,
  objectOf,
  parseOptionalNumber,
  parsePlainFrame,
  secondsOf,
} from "../../../formats/values.js";
import { ASK, BID } from "../../../market/book/levels.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";
import { ChainedBooks, updateIdOf } from "../chained-books.js";
import { setLevels } from "../levels.js";

export const DEPTH = 400;

const NO_SUCH_CHANNEL = "60018";
const TOO_FREQUENT = "60014";
const UPGRADE_NOTICE = "64008";
const PORT_NOTICE = "64010";

/** OKX's public feed, on one connection. Keys are OKX's own names. */
export class OkxDecoder {
  /** The books that have had their snapshot and every update since. */
  readonly books = new ChainedBooks();
  /**
   * Instruments whose first trade is awaited, with the time of their first ticker once that has come. A subscription
   * may open with the last trade, however old, and only its time tells it from a new one.
   */
  private readonly openings = new Map<string, number | null>();

  /** `followers` has the subscribed contracts of each index. */
  constructor(private readonly followers: ReadonlyMap<string, Iterable<string>>) {}

  decode(text: string, context: DecoderContext): void {
    if (text === "pong") return;
    const frame = parsePlainFrame(text);
    if (frame.event !== undefined) {
      this.applyEvent(frame, context);
      return;
    }
    const { channel, instId } = objectOf(frame.arg);
    const key = String(instId);
    try {
      if (!Array.isArray(frame.data)) throw new Error("it has no data");
      for (const entry of frame.data.map(objectOf)) {
        if (channel === "books") this.applyBook(key, frame.action, entry, context);
        else if (channel === "index-tickers") this.applyIndex(key, entry, context);
        else this.applyQuote(channel, key, entry, context);
      }
    } catch (error) {
      context.malformed(`a message of ${channel} for ${key}: ${messageOf(error)}`);
      if (channel !== "books") return;
      this.books.delete(key);
      context.resync("book", key);
    }
  }

  private applyEvent({ event, arg, code, msg }: Fields, context: DecoderContext): void {
    if (event === "subscribe") {
      const { channel, instId } = objectOf(arg);
      const key = String(instId);
      if (channel === "tickers") this.openings.set(key, null);
      // An instrument may never trade, so the answer is all the proof there is.
      else if (channel === "trades") context.confirmed("quote", key);
      else if (channel === "mark-price") context.confirmed("contract", key);
    } else if (code === UPGRADE_NOTICE) {
      context.reconnect("OKX is about to close the connection for an upgrade");
    } else if (event === "error" && code !== PORT_NOTICE) {
      // The instrument is named only in the text. One that lacks a lesser channel, such as funding, is still served.
      const [, missing] = /channel:(?:books|tickers|trades),instId:(\S+)/.exec(String(msg)) ?? [];
      if (code === NO_SUCH_CHANNEL && missing) context.refused(missing, "OKX has no such instrument");
      else if (code === TOO_FREQUENT) context.throttled(`OKX's error ${code}: ${msg}`);
      else context.malformed(`OKX's error ${code}: ${msg}`);
    }
  }

  /** `checksum` is not read: OKX has retired it, and always sends 0. */
  private applyBook(key: string, action: unknown, entry: Fields, context: DecoderContext): void {
    if (action !== "snapshot" && action !== "update") throw new Error("it is neither a snapshot nor an update");
    const id = updateIdOf(entry.seqId);
    const book =
      action === "snapshot" ? this.books.start(key, id) : this.books.follow(key, updateIdOf(entry.prevSeqId), id);
    if (book === "gap") context.resync("book", key, "sequence_gap");
    if (book === "gap" || !book) return;
    setLevels(book, BID, entry.bids);
    setLevels(book, ASK, entry.asks);
    book.truncate(DEPTH);
    const shown = context.feeds.get(key)?.book(DEPTH);
    // An idle book gets an empty update each minute, whose time is not that of a change.
    if (!shown || (action === "update" && isEmpty(entry))) return;
    shown.adopt(book);
    shown.sourceTime = secondsOf(entry.ts) ?? Number.NaN;
  }

  private applyIndex(index: string, { idxPx }: Fields, context: DecoderContext): void {
    for (const key of this.followers.get(index) ?? []) {
      const feed = context.feeds.get(key);
      if (feed) feed.updateQuote().indexPrice = parseOptionalNumber(idxPx);
    }
  }

  private applyQuote(channel: unknown, key: string, entry: Fields, context: DecoderContext): void {
    const feed = context.feeds.get(key);
    if (!feed) return;
    if (channel === "trades") {
      this.applyTrade(key, readTrade(entry), feed);
    } else if (channel === "tickers") {
      if (this.openings.get(key) === null) this.openings.set(key, secondsOf(entry.ts));
      applyTicker(entry, feed);
    } else if (channel === "mark-price") {
      feed.updateQuote().markPrice = parseOptionalNumber(entry.markPx);
    } else if (channel === "open-interest") {
      feed.updateQuote().openInterest = parseOptionalNumber(entry.oi);
    } else if (channel === "funding-rate") {
      const quote = feed.updateQuote();
      quote.fundingRate = parseOptionalNumber(entry.fundingRate);
      // OKX's own `nextFundingTime` is the payment after the coming one.
      quote.nextFundingTime = secondsOf(entry.fundingTime);
    }
  }

  private applyTrade(key: string, trade: Trade, feed: Feed): void {
    const subscribedAt = this.openings.get(key);
    this.openings.delete(key);
    if (subscribedAt !== undefined && trade.time <= (subscribedAt ?? Infinity)) feed.pastTrades([trade]);
    else feed.trade(trade);
  }
}

const isEmpty = ({ bids, asks }: Fields): boolean => listOf(bids).length + listOf(asks).length === 0;

function readTrade({ px, sz, side, ts, tradeId }: Fields): Trade {
  const [time, amount] = [secondsOf(ts), amountOf(sz)];
  if (time === null || Number(amount) <= 0) throw new Error("it lacks its time or amount");
  return {
    price: decimalOf(px),
    amount,
    side: side === "buy" || side === "sell" ? side : null,
    time,
    id: typeof tradeId === "string" ? tradeId : undefined,
  };
}

function applyTicker(ticker: Fields, feed: Feed): void {
  const quote = feed.updateQuote();
  feed.tickerPrice(parseOptionalNumber(ticker.last), secondsOf(ticker.ts));
  quote.open = quote.previousClose = parseOptionalNumber(ticker.open24h);
  quote.high = parseOptionalNumber(ticker.high24h);
  quote.low = parseOptionalNumber(ticker.low24h);
  quote.volume = parseOptionalNumber(ticker.vol24h);
  quote.bidPrice = parseOptionalNumber(ticker.bidPx);
  quote.bidAmount = quote.bidPrice === null ? null : parseOptionalNumber(ticker.bidSz);
  quote.askPrice = parseOptionalNumber(ticker.askPx);
  quote.askAmount = quote.askPrice === null ? null : parseOptionalNumber(ticker.askSz);
}
