import { ASK, BID } from "../../market/book/levels.js";
import type { StaleReason } from "../../market/book/sync-state.js";
import type { Decimal } from "../../market/decimal.js";
import { type Demand, Detail } from "../../market/demand.js";
import { ApiError } from "../../market/errors.js";
import type { Listing } from "../../market/listing.js";
import { MAX_WAITING_TRADES, type Trade, TradeQueue } from "../../market/tape/trade.js";
import { unixSeconds } from "../../runtime/clock.js";
import type { Backlog } from "../audience.js";
import type { ChannelPlan } from "../channel.js";
import { Channel, type ChannelContext } from "../channel.js";
import { Grouping } from "./buckets.js";
import { type Changes, type SideView, viewOf } from "./side-view.js";

export interface BookSpec {
  symbol: string;
  /** Bucket width; 0 for none. */
  grouping: number;
  /** Levels a side; Infinity for all. */
  depth: number;
  intervalMs: number;
}

/** All that a notification says of a book, beside its rows and trades. */
export interface BookState {
  seq: number;
  /** Unix seconds. */
  time: number;
  bidTotal: Decimal;
  askTotal: Decimal;
  /** Undefined while the book is live. */
  staleReason: StaleReason | undefined;
  source: string;
  sourceDepth: number;
  /** Unix seconds on the upstream's clock; NaN where it gives none. */
  sourceTime: number;
}

/** What a client held before an update. The source is undefined before a snapshot. */
type Held = Pick<BookState, "seq" | "staleReason" | "sourceDepth"> & { source: string | undefined };

export interface BookUpdate {
  kind: "snapshot" | "change" | "merged";
  from: Held;
  /** Valid only until the channel's next update. */
  to: Readonly<BookState>;
  bidChanges: Changes;
  askChanges: Changes;
  trades: readonly Trade[];
  tradesDropped: number;
  /** Whether trades may have been lost on their way to this server. */
  tradesMissed: boolean;
}

const NOTHING_HELD: Held = { seq: 0, staleReason: undefined, sourceDepth: Infinity, source: undefined };
const NO_TRADES = { trades: [], tradesDropped: 0 };
/** An ungrouped view of up to this many levels costs microseconds. */
const CHEAP_DEPTH = 50;

export const bookPlan = (spec: BookSpec): ChannelPlan<BookUpdate> => ({
  symbol: spec.symbol,
  key: `book/${spec.grouping}/${spec.depth}`,
  depth: bookDemand(spec).depth,
  intervalMs: spec.intervalMs,
  create: (listing, intervalMs, context) => new BookChannel(listing, { ...spec, intervalMs }, context),
});

/** A bucket may span any number of levels, so a grouped view needs the upstream's full depth. */
export const bookDemand = ({ grouping, depth }: Pick<BookSpec, "grouping" | "depth">): Demand => ({
  detail: Detail.book,
  depth: grouping ? Infinity : depth,
});

class BookChannel extends Channel<BookUpdate> implements BookState {
  readonly demand: Demand;
  seq = 1;
  // V8 updates a field in place if it starts as a number. If it starts undefined, each new value is an allocation.
  time = 0;
  bidTotal: Decimal;
  askTotal: Decimal;
  staleReason: StaleReason | undefined;
  source: string;
  sourceDepth = Infinity;
  sourceTime = Number.NaN;
  private readonly grouping: Grouping | undefined;
  private readonly bids: SideView;
  private readonly asks: SideView;
  /** Undefined while none are waiting. */
  private trades: TradeQueue | undefined;
  private tradesMissed = false;

  constructor(listing: Listing, spec: BookSpec, context: ChannelContext) {
    super(listing, spec.intervalMs, context, spec.grouping > 0 || spec.depth > CHEAP_DEPTH);
    this.demand = bookDemand(spec);
    const book = listing.bookFor(this.demand.depth);
    this.grouping = spec.grouping ? Grouping.take(listing, spec.grouping) : undefined;
    try {
      this.bids = viewOf(BID, spec.depth, this.grouping?.bids.of(book.bids) ?? book.bids);
      this.asks = viewOf(ASK, spec.depth, this.grouping?.asks.of(book.asks) ?? book.asks);
    } catch (error) {
      this.grouping?.release();
      throw error;
    }
    this.time = unixSeconds(context.clock.now());
    this.bidTotal = this.bids.total;
    this.askTotal = this.asks.total;
    this.staleReason = listing.staleReason;
    this.source = listing.feed.sourceName;
    this.sourceDepth = book.depth;
    this.sourceTime = book.sourceTime;
  }

  traded(trade: Trade): void {
    this.trades ??= new TradeQueue(MAX_WAITING_TRADES);
    this.trades.add(trade);
  }

  missedTrades(): void {
    this.tradesMissed = true;
  }

  snapshot(): BookUpdate {
    return this.update("snapshot", NOTHING_HELD, this.bids.whole(), this.asks.whole(), NO_TRADES, false);
  }

  backlog({ from, bidChanges, askChanges }: BookUpdate): Backlog<BookUpdate> {
    const [bids, asks] = [this.bids.missed(bidChanges), this.asks.missed(askChanges)];
    const waiting = new TradeQueue(MAX_WAITING_TRADES);
    let anyMissed = false;
    return {
      add({ trades, tradesDropped, tradesMissed }) {
        anyMissed ||= tradesMissed;
        waiting.addDropped(tradesDropped);
        for (const trade of trades) waiting.add(trade);
      },
      merged: () => this.update("merged", from, bids(), asks(), waiting.take(), anyMissed),
    };
  }

  /** A grouping that cannot show the book exactly ends its subscriptions. */
  override publish(now: number): void {
    try {
      super.publish(now);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.refused(error);
    }
  }

  /** A change between live and stale, or of source, is sent at once, so that nobody trades on a stale book meanwhile. */
  protected get isUrgent(): boolean {
    const { listing } = this;
    return this.staleReason !== listing.staleReason || this.source !== listing.feed.sourceName;
  }

  protected advance(now: number): BookUpdate | undefined {
    const { listing, grouping, trades, tradesMissed, seq, staleReason, source, sourceDepth } = this;
    const book = listing.bookFor(this.demand.depth);
    const bidChanges = this.bids.advance(grouping ? grouping.bids.of(book.bids) : book.bids);
    const askChanges = this.asks.advance(grouping ? grouping.asks.of(book.asks) : book.asks);
    const isSame = bidChanges.length + askChanges.length === 0 && !trades && sourceDepth === book.depth;
    if (isSame && !tradesMissed && !this.isUrgent) return undefined;
    this.seq = seq + 1;
    this.time = unixSeconds(now);
    this.bidTotal = this.bids.total;
    this.askTotal = this.asks.total;
    this.staleReason = listing.staleReason;
    this.source = listing.feed.sourceName;
    this.sourceDepth = book.depth;
    this.sourceTime = book.sourceTime;
    this.trades = undefined;
    this.tradesMissed = false;
    const from = { seq, staleReason, sourceDepth, source };
    return this.update("change", from, bidChanges, askChanges, trades?.take() ?? NO_TRADES, tradesMissed);
  }

  protected override closed(): void {
    this.grouping?.release();
  }

  private update(
    kind: BookUpdate["kind"],
    from: Held,
    bidChanges: Changes,
    askChanges: Changes,
    { trades, tradesDropped }: Pick<BookUpdate, "trades" | "tradesDropped">,
    tradesMissed: boolean,
  ): BookUpdate {
    return { kind, from, to: this, bidChanges, askChanges, trades, tradesDropped, tradesMissed };
  }
}
