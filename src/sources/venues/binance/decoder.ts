// https://developers.binance.com/docs/binance-spot-api-docs/web-socket-streams

import { objectOf, parseFrame } from "../../../formats/values.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { TradeDeduplicator } from "../../../market/tape/trade-deduplicator.js";
import type { Action, DecoderContext } from "../../../upstream/upstream-spec.js";
import type { BookSync, BookSyncOwner } from "./book-sync.js";
import {
  type DepthMessage,
  readSnapshot,
  readUpdate,
  type Snapshot,
  scanTop,
  scanUpdate,
  type Update,
} from "./depth-messages.js";
import { applyMarkPrice, applyTicker, type MarkPrice, readTrade, type Ticker, type TradeMessage } from "./quotes.js";

/** The streams' names, each of which follows a symbol and `@`. They serve as the endpoints' modes. */
export const TOP = "depth20@100ms";
export const CHANGES = "depth@100ms";
export const TICKER = "ticker";
export const MARK_PRICE = "markPrice@1s";

/** Either the `data` of a stream, or the answer to the request `id`. */
type Message = { stream?: string; data?: object; id?: number; result?: null; error?: { msg: string }; msg?: string };

/** What is known of one stream. Two sockets share it while one replaces the other. */
interface Stream {
  /** The sockets that are subscribed, oldest first. */
  readonly holders: Subscription[];
  sync?: BookSync;
  /** The trades that either socket has brought while there were two. */
  overlapTrades?: TradeDeduplicator;
  /** The newest quote's time, in Binance's milliseconds. */
  quotedAt: number;
}

interface Subscription {
  readonly key: string;
  readonly mode: string;
  readonly stream: Stream;
  /** The id of the last book message on this socket. */
  lastId: number;
  /** Set once Binance has acknowledged the request or sent a message. */
  context?: DecoderContext;
}

/** What the sockets of one endpoint have in common. */
export interface SharedStreams {
  readonly byName: Map<string, Stream>;
  newSync(key: string, feed: Feed, reports: Pick<BookSyncOwner, "fetched" | "commit">): BookSync;
  /** Asks over REST whether a quiet socket has brought the instrument's latest trade. */
  hasLatestTrade(key: string, feed: Feed): Promise<boolean>;
}

const streamName = (key: string, mode: string): string => `${key.toLowerCase()}@${mode}`;

/** Binance's combined stream, on one socket. Keys are its symbols in upper case. */
export class BinanceDecoder {
  private readonly subscriptions = new Map<string, Subscription>();
  /** The subscriptions of each request that has not been answered, by its id. */
  private readonly asked = new Map<unknown, Subscription[]>();
  private lastRequestId = 0;

  constructor(private readonly shared: SharedStreams) {}

  request(action: Action, mode: string, keys: string[]): string {
    const id = ++this.lastRequestId;
    const params = keys.map((key) => streamName(key, mode));
    for (const name of params) this.release(name);
    if (action === "subscribe")
      this.asked.set(
        id,
        params.map((name, index) => this.hold(name, keys[index], mode)),
      );
    return JSON.stringify({ method: action.toUpperCase(), params, id });
  }

  decode(text: string, context: DecoderContext): void {
    const scanned = scanUpdate(text);
    if (scanned) {
      this.receive(scanned.stream, scanned.update, undefined, context);
      return;
    }
    const top = scanTop(text);
    if (top?.stream.endsWith(TOP)) {
      this.receive(top.stream, top.snapshot, undefined, context);
      return;
    }
    const frame = parseFrame<Message>(text, "plain");
    if (frame.stream === undefined) this.answered(frame, context);
    else if (frame.stream === "!serverShutdown") context.reconnect("Binance is shutting this server down");
    else this.receive(String(frame.stream), undefined, objectOf(frame.data), context);
  }

  /** A frame was unreadable, and may have been any book's. */
  lost(): void {
    for (const { stream } of this.subscriptions.values()) stream.sync?.suspectLoss("bad_message");
  }

  /** Binance sends nothing for a quiet instrument, so only REST can show that a silent socket has missed nothing. */
  async verify(context: DecoderContext): Promise<void> {
    const checks = [...context.feeds].map(([key, feed]) => {
      const streamOf = (mode: string) => this.subscriptions.get(streamName(String(key), mode))?.stream;
      const book = streamOf(TOP) ?? streamOf(CHANGES);
      return book ? book.sync?.verify() : this.shared.hasLatestTrade(String(key), feed);
    });
    if ((await Promise.all(checks)).every(Boolean)) context.verified();
  }

  closed(): void {
    for (const name of this.subscriptions.keys()) this.release(name);
  }

  private hold(name: string, key: string, mode: string): Subscription {
    const stream: Stream = this.shared.byName.get(name) ?? { holders: [], quotedAt: 0 };
    const subscription = { key, mode, stream, lastId: -Infinity };
    stream.holders.push(subscription);
    this.shared.byName.set(name, stream);
    this.subscriptions.set(name, subscription);
    return subscription;
  }

  private release(name: string): void {
    const subscription = this.subscriptions.get(name);
    if (!subscription) return;
    const { holders, sync } = subscription.stream;
    this.subscriptions.delete(name);
    holders.splice(holders.indexOf(subscription), 1);
    if (holders.length === 0) this.shared.byName.delete(name);
    if (holders.some(({ context }) => context)) sync?.takeOver();
    else {
      sync?.stop();
      subscription.stream.sync = undefined;
    }
  }

  private answered({ id, result, error, msg }: Message, context: DecoderContext): void {
    const subscriptions = this.asked.get(id) ?? [];
    this.asked.delete(id);
    if (error || msg) {
      context.malformed(`Binance's error: ${error ? objectOf(error).msg : msg}`);
      return;
    }
    if (result !== null) throw new Error("it is neither data nor an answer");
    for (const subscription of subscriptions) {
      const { key, mode, stream } = subscription;
      const feed = context.feeds.get(key);
      if (!feed || !stream.holders.includes(subscription)) continue;
      subscription.context = context;
      const sync = mode === TOP || mode === CHANGES ? this.syncOf(subscription, feed, context) : undefined;
      sync?.subscribed();
      // Any stream may stay silent. The small book is subscribed again until it is live. The deep one is not, as it
      // fetches its own snapshots, and subscribing again would cost its place in their queue.
      if (mode !== TOP || sync?.isSynced) context.confirmed(mode, key);
    }
  }

  private syncOf({ key, mode, stream }: Subscription, feed: Feed, context: DecoderContext): BookSync {
    stream.sync ??= this.shared.newSync(key, feed, {
      // Only the newest socket's subscription is awaited.
      fetched: () => stream.holders.at(-1)?.context?.confirmed(mode, key),
      commit: () => context.commit(),
    });
    return stream.sync;
  }

  /** Takes a stream's message, which is either `scanned` already or still `data`. */
  private receive(
    name: string,
    scanned: Snapshot | Update | undefined,
    data: object = {},
    context: DecoderContext,
  ): void {
    const subscription = this.subscriptions.get(name);
    const feed = subscription && context.feeds.get(subscription.key);
    if (!subscription || !feed) return;
    const { key, mode, stream } = subscription;
    subscription.context = context;
    try {
      if (mode === CHANGES) this.applyBook(subscription, scanned ?? readUpdate(data as DepthMessage), feed, context);
      else if (mode === TOP) this.applyBook(subscription, scanned ?? readSnapshot(data as DepthMessage), feed, context);
      else if (mode === TICKER || mode === MARK_PRICE) applyQuote(subscription, data as Ticker | MarkPrice, feed);
      else applyTrade(stream, data as TradeMessage, feed);
      context.confirmed(mode, key);
    } catch (error) {
      context.malformed(`a message of ${name}: ${messageOf(error)}`);
      stream.sync?.suspectLoss("bad_message");
    }
  }

  private applyBook(subscription: Subscription, message: Snapshot | Update, feed: Feed, context: DecoderContext): void {
    const sync = this.syncOf(subscription, feed, context);
    const { lastId, stream } = subscription;
    subscription.lastId = message.id;
    // Merely ignoring older ids would leave a frozen book live, if the count had started again.
    if (message.id < lastId) sync.restart();
    else sync.streamed(message, stream.holders[0] !== subscription);
  }
}

function applyQuote({ mode, stream }: Subscription, data: Ticker | MarkPrice, feed: Feed): void {
  if (stream.holders.length > 1 && Number(data.E) < stream.quotedAt) return;
  if (data.E > 0 && data.E !== stream.quotedAt) feed.noteTime(data.E / 1000);
  stream.quotedAt = Number(data.E);
  if (mode === TICKER) applyTicker(data as Ticker, feed);
  else applyMarkPrice(data as MarkPrice, feed);
}

/** The tape drops repeats too, but one socket may lag the other by more trades than it remembers. */
function applyTrade(stream: Stream, data: TradeMessage, feed: Feed): void {
  const trade = readTrade(data);
  if (stream.holders.length > 1) stream.overlapTrades ??= new TradeDeduplicator();
  if (stream.overlapTrades?.isNew(trade) === false) return;
  if (stream.holders.length === 1) stream.overlapTrades = undefined;
  feed.trade(trade);
}
