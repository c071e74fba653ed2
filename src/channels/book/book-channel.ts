import { ASK, BID } from "../../market/book/levels.js";
import type { StaleReason } from "../../market/book/trust.js";
import { type Demand, Detail } from "../../market/demand.js";
import type { Listing } from "../../market/listing.js";
import { MAX_WAITING_TRADES, type Trade, TradeQueue } from "../../market/tape/trade.js";
import { unixSeconds } from "../../runtime/clock.js";
import type { Backlog } from "../audience.js";
import type { ChannelPlan } from "../channel.js";
import { Channel, type ChannelContext } from "../channel.js";
import { Buckets } from "./buckets.js";
import { type Changes, emptyView, type SideView } from "./side-view.js";

export interface BookSpec {
  symbol: string;
  /** Bucket width; 0 for none. */
  grouping: number;
  /** Levels a side; Infinity for all. */
  depth: number;
  intervalMs: number;
}

/**
 * The book as a channel showed it at one moment.
 *
 * A class, not a literal: V8 sees every channel's first view outlive a collection, and then allocates all of that
 * literal's objects in the old generation, where each tick's garbage is costly.
 */
export class BookView {
  constructor(
    readonly seq: number,
    /** Unix seconds. */
    readonly time: number,
    readonly bids: SideView,
    readonly asks: SideView,
    /** Undefined while the book is live. */
    readonly staleReason: StaleReason | undefined,
    /** Undefined only in the empty view that a snapshot starts from. */
    readonly source: string | undefined,
    readonly sourceDepth: number,
    /** Unix seconds on the upstream's clock; NaN where it gives none. */
    readonly sourceTime: number,
  ) {}
}

export interface BookUpdate {
  kind: "snapshot" | "change" | "merged";
  from: BookView;
  to: BookView;
  bidChanges: Changes;
  askChanges: Changes;
  trades: Trade[];
  tradesDropped: number;
}

export const bookPlan = (spec: BookSpec): ChannelPlan<BookUpdate> => ({
  symbol: spec.symbol,
  key: `book/${spec.grouping}/${spec.depth}/${spec.intervalMs}`,
  create: (listing, context) => new BookChannel(listing, spec, context),
});

/** A bucket may span any number of levels, so a grouped view needs the upstream's full depth. */
export const bookDemand = ({ grouping, depth }: Pick<BookSpec, "grouping" | "depth">): Demand => ({
  detail: Detail.book,
  depth: grouping ? Infinity : depth,
});

class BookChannel extends Channel<BookUpdate> {
  readonly demand: Demand;
  private readonly depth: number;
  private readonly buckets: { bids: Buckets; asks: Buckets } | undefined;
  private readonly trades = new TradeQueue(MAX_WAITING_TRADES);
  private view: BookView;

  constructor(listing: Listing, spec: BookSpec, context: ChannelContext) {
    super(listing, spec.intervalMs, context);
    this.demand = bookDemand(spec);
    this.depth = spec.depth;
    if (spec.grouping) this.buckets = { bids: new Buckets(spec.grouping), asks: new Buckets(spec.grouping) };
    this.view = this.takeView(this.blankView(), context.clock.now(), [], []);
  }

  traded(trade: Trade): void {
    this.trades.add(trade);
  }

  snapshot(): BookUpdate {
    return this.updateSince(this.blankView(), "snapshot", new TradeQueue(0));
  }

  backlog({ from }: BookUpdate): Backlog<BookUpdate> {
    const waiting = new TradeQueue(MAX_WAITING_TRADES);
    return {
      add({ trades, tradesDropped }) {
        waiting.addDropped(tradesDropped);
        for (const trade of trades) waiting.add(trade);
      },
      merged: () => this.updateSince(from, "merged", waiting),
    };
  }

  /** A change of staleness or source is sent at once, so that nobody trades on a stale book or waits for a live one. */
  protected get isUrgent(): boolean {
    const { view, listing } = this;
    return view.staleReason !== listing.staleReason || view.source !== listing.feed.sourceName;
  }

  protected advance(now: number): BookUpdate | undefined {
    const from = this.view;
    const bidChanges: Changes = [];
    const askChanges: Changes = [];
    const to = this.takeView(from, now, bidChanges, askChanges);
    const sameState =
      to.staleReason === from.staleReason && to.source === from.source && to.sourceDepth === from.sourceDepth;
    if (sameState && bidChanges.length + askChanges.length === 0 && this.trades.isEmpty) return undefined;
    this.view = to;
    const { trades, tradesDropped } = this.trades.take();
    return { kind: "change", from, to, bidChanges, askChanges, trades, tradesDropped };
  }

  private takeView(from: BookView, now: number, bidChanges: Changes, askChanges: Changes): BookView {
    const { book, staleReason, feed } = this.listing;
    const { bids, asks, depth, sourceTime } = book;
    const bidView = from.bids.next(this.buckets?.bids.of(bids) ?? bids, bidChanges);
    const askView = from.asks.next(this.buckets?.asks.of(asks) ?? asks, askChanges);
    return new BookView(
      from.seq + 1,
      unixSeconds(now),
      bidView,
      askView,
      staleReason,
      feed.sourceName,
      depth,
      sourceTime,
    );
  }

  private updateSince(from: BookView, kind: BookUpdate["kind"], trades: TradeQueue): BookUpdate {
    const to = this.view;
    const [bidChanges, askChanges] = [to.bids.changesSince(from.bids), to.asks.changesSince(from.asks)];
    return { kind, from, to, bidChanges, askChanges, ...trades.take() };
  }

  private blankView(): BookView {
    const [bids, asks] = [emptyView(BID, this.depth), emptyView(ASK, this.depth)];
    return new BookView(0, 0, bids, asks, undefined, undefined, Infinity, Number.NaN);
  }
}
