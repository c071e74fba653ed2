import { type Demand, Detail } from "../market/demand.js";
import type { Listing } from "../market/listing.js";
import { type QuoteView, viewQuote } from "../market/quote-view.js";
import { unixSeconds } from "../runtime/clock.js";
import type { ChannelContext, ChannelPlan } from "./channel.js";
import { StateChannel, type StateUpdate } from "./state-channel.js";

/** A small part of an instrument's state, which is sent whole. */
export interface View<Body> {
  /** Equal for views that show the same data. Contains no spaces. */
  key: string;
  demand: Demand;
  isLive(listing: Listing): boolean;
  /** Whether its source and its reason for being stale are the book's. By default they are the quote's. */
  showsBook?(listing: Listing): boolean;
  /** New plain data at each call. `time` is in Unix seconds. */
  take(listing: Listing, time: number): Body;
}

export const isQuoteLive = (listing: Listing): boolean => listing.isQuoteLive;

export const QUOTE_VIEW: View<QuoteView> = {
  key: "quote",
  // A quote holds the best bid and ask.
  demand: { detail: Detail.book, depth: 1 },
  isLive: isQuoteLive,
  take: viewQuote,
};

export const viewPlan = <Body>(
  symbol: string,
  view: View<Body>,
  intervalMs: number,
): ChannelPlan<StateUpdate<Body>> => ({
  symbol,
  key: view.key,
  depth: view.demand.depth,
  intervalMs,
  create: (listing, servedMs, context) => new ViewChannel(listing, view, servedMs, context),
});

class ViewChannel<Body> extends StateChannel<Body> {
  readonly demand: Demand;
  private body: Body;

  constructor(
    listing: Listing,
    private readonly view: View<Body>,
    intervalMs: number,
    context: ChannelContext,
  ) {
    super(listing, intervalMs, context, view.isLive, view.showsBook);
    this.demand = view.demand;
    this.body = view.take(listing, unixSeconds(context.clock.now()));
  }

  protected whole(): Body {
    return this.body;
  }

  protected changes(always: boolean, time: number): Body | undefined {
    const before = this.body;
    this.body = this.view.take(this.listing, time);
    return always || !isSame(before, this.body) ? this.body : undefined;
  }

  protected merge(_earlier: Body, later: Body): Body {
    return later;
  }
}

/** For two results of one view, whose fields come in the same order. */
function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  const [ours, theirs] = [Object.values(a), Object.values(b)];
  return ours.length === theirs.length && ours.every((value, index) => isSame(value, theirs[index]));
}
