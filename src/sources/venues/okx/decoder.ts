// https://www.okx.com/docs-v5/en/#order-book-trading-market-data-ws-order-book-channel

import { objectOf, parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { DecoderContext } from "../../../upstream/upstream-spec.js";
import { DeltaDecoder } from "../delta-decoder.js";
import { type LevelRow, setLevels, tradeOf } from "../fields.js";

/** Either an `event` that answers a request, or `data` of the channel that `arg` names. */
interface Message extends Partial<Record<"event" | "code" | "msg" | "action", string>> {
  arg?: { channel: string; instId: string };
  data?: (Book & Entry)[];
}

type Book = { bids: LevelRow[]; asks: LevelRow[]; ts: string; seqId: number; prevSeqId: number };
type TradeField = "tradeId" | "px" | "sz" | "side";
type TickerField = "last" | `${"open" | "high" | "low" | "vol"}24h` | `${"bid" | "ask"}${"Px" | "Sz"}`;
type ContractField = "markPx" | "idxPx" | "oi" | "fundingRate" | "fundingTime";
/** An entry of any other channel, which has only that channel's fields. */
type Entry = Partial<Record<"ts" | TradeField | TickerField | ContractField, string>>;

export const DEPTH = 400;

const NO_SUCH_CHANNEL = "60018";
const TOO_FREQUENT = "60014";
const UPGRADE_NOTICE = "64008";
const PORT_NOTICE = "64010";

/** OKX's public feed, on one connection. Keys are OKX's own names. */
export class OkxDecoder extends DeltaDecoder<Message> {
  protected readonly numbers = "plain";
  /**
   * Instruments whose first trade is awaited, with the time of their first ticker once that has come. A subscription
   * may open with the last trade, however old, and only its time tells it from a new one.
   */
  private readonly firstTickerTimes = new Map<string, number | null>();

  /** `followers` has the subscribed contracts of each index. */
  constructor(private readonly followers: ReadonlyMap<string, Iterable<string>>) {
    super("book", DEPTH);
  }

  override decode(text: string, context: DecoderContext): void {
    if (text !== "pong") super.decode(text, context);
  }

  protected apply(frame: Message, context: DecoderContext): undefined {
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
      if (channel === "books") this.dropBook(key, context);
    }
  }

  private applyEvent({ event, arg, code, msg }: Message, context: DecoderContext): void {
    if (event === "subscribe") {
      const { channel, instId } = objectOf(arg);
      const key = String(instId);
      if (channel === "tickers") this.firstTickerTimes.set(key, null);
      // An instrument may never trade, so only the answer can confirm its trades.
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
  private applyBook(key: string, action: unknown, entry: Book, context: DecoderContext): void {
    if (action !== "snapshot" && action !== "update") throw new Error("it is neither a snapshot nor an update");
    const book = this.chainedBook(key, action === "snapshot", [entry.seqId, entry.prevSeqId], context);
    if (!book) return;
    setLevels(book, entry.bids, entry.asks);
    // An idle book gets an empty update each minute, whose time is not that of a change.
    if (action === "snapshot" || entry.bids.length + entry.asks.length > 0)
      this.show(key, book, secondsOf(entry.ts), context);
  }

  private applyIndex(index: string, { idxPx }: Entry, context: DecoderContext): void {
    for (const key of this.followers.get(index) ?? []) {
      const feed = context.feeds.get(key);
      if (feed) feed.updateQuote().indexPrice = parseOptionalNumber(idxPx);
    }
  }

  private applyQuote(channel: unknown, key: string, entry: Entry, context: DecoderContext): void {
    const feed = context.feeds.get(key);
    if (!feed) return;
    if (channel === "trades") {
      this.applyTrade(key, entry, feed);
    } else if (channel === "tickers") {
      if (this.firstTickerTimes.get(key) === null) this.firstTickerTimes.set(key, secondsOf(entry.ts));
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

  private applyTrade(key: string, { px, sz, side, ts, tradeId }: Entry, feed: Feed): void {
    const trade = tradeOf(px, sz, side, secondsOf(ts), tradeId);
    const subscribedAt = this.firstTickerTimes.get(key);
    this.firstTickerTimes.delete(key);
    if (subscribedAt !== undefined && trade.time <= (subscribedAt ?? Infinity)) feed.pastTrades([trade]);
    else feed.trade(trade);
  }
}

function applyTicker(ticker: Entry, feed: Feed): void {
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
