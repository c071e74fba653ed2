import type { StaleReason } from "../market/book/sync-state.js";
import type { Listing } from "../market/listing.js";

/** Where data comes from, and why it is stale. */
export interface FeedStatus {
  readonly source: string;
  /** Undefined while it is live. */
  readonly staleReason: StaleReason | undefined;
}

/** An instrument's book and its quote may come from different sources, and go stale separately. */
export const feedStatusOf = (listing: Listing, ofBook: boolean): FeedStatus =>
  ofBook
    ? { source: listing.feed.sourceName, staleReason: listing.staleReason }
    : { source: listing.quoteFeed.quoteSourceName, staleReason: listing.quoteStaleReason };
