import { type Demand, Detail } from "./demand.js";
import { Feed, type FeedSource } from "./feed.js";
import type { Listing, Watcher } from "./listing.js";

/**
 * Shows one feed of a listing in a second listing, without a second subscription upstream. This keeps `KRAKEN:BTC/USD`
 * to Kraken alone where another source, such as push, also feeds `BTC/USD`.
 */
export class Mirror implements FeedSource {
  readonly name: string;
  readonly feed: Feed;
  private watcher: Watcher | undefined;

  constructor(
    private readonly original: Feed,
    private readonly from: Listing,
    to: Listing,
  ) {
    this.name = original.source.name;
    this.feed = new Feed(this, original.instrument, to);
  }

  /** Catches up with the original. Call it once the feed is in its listing. */
  start(): void {
    const { feed, original } = this;
    feed.reflect(original);
    if (original.newestTrade) feed.pastTrades([original.newestTrade]);
  }

  depthOf(): number | undefined {
    return this.original.source.depthOf?.(this.original);
  }

  want(_: Feed, demand: Demand): void {
    const { feed, original, from, watcher: previous } = this;
    const reflect = () => feed.reflect(original);
    const watcher = demand.detail === Detail.none ? undefined : { demand, changed: reflect, refused: reflect };
    // The new demand is added before the old is removed, so that the source does not unsubscribe in between.
    if (watcher) from.watch(watcher);
    if (previous) from.unwatch(previous);
    this.watcher = watcher;
    original.twin = watcher && feed;
    if (watcher) reflect();
  }
}
