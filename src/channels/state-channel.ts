import type { Listing } from "../market/listing.js";
import { unixSeconds } from "../runtime/clock.js";
import type { Backlog } from "./audience.js";
import { Channel, type ChannelContext } from "./channel.js";
import { type FeedStatus, feedStatusOf } from "./feed-status.js";

export interface StateUpdate<Body> extends FeedStatus {
  kind: "snapshot" | "change" | "merged";
  /** The `seq` that it follows. */
  follows: number;
  seq: number;
  /** The source at the `seq` that it follows; undefined for a snapshot. */
  earlierSource: string | undefined;
  /** Unix seconds when the state was taken. */
  time: number;
  body: Body;
}

/** A channel whose messages overwrite the client's state, so missed ones can be merged into one. */
export abstract class StateChannel<Body> extends Channel<StateUpdate<Body>> {
  private seq = 1;
  private status: FeedStatus;
  private time: number;

  constructor(
    listing: Listing,
    intervalMs: number,
    context: ChannelContext,
    private readonly isLive: (listing: Listing) => boolean,
    /** Whether to report the book's source and stale reason rather than the quote's. */
    private readonly showsBook?: (listing: Listing) => boolean,
  ) {
    super(listing, intervalMs, context);
    this.status = this.presentStatus();
    this.time = unixSeconds(context.clock.now());
  }

  protected abstract whole(): Body;
  /** What to send now; undefined if nothing has changed, unless `always`. */
  protected abstract changes(always: boolean, time: number): Body | undefined;
  protected abstract merge(earlier: Body, later: Body): Body;

  snapshot(): StateUpdate<Body> {
    return this.update("snapshot", 0, undefined, this.whole());
  }

  backlog(first: StateUpdate<Body>): Backlog<StateUpdate<Body>> {
    let { body } = first;
    return {
      add: (missed) => {
        if (missed !== first) body = this.merge(body, missed.body);
      },
      merged: () => this.update("merged", first.follows, first.earlierSource, body),
    };
  }

  protected get isUrgent(): boolean {
    const { source, staleReason } = this.presentStatus();
    return staleReason !== this.status.staleReason || source !== this.status.source;
  }

  protected advance(now: number): StateUpdate<Body> | undefined {
    const body = this.changes(this.isUrgent, unixSeconds(now));
    if (body === undefined) return undefined;
    const earlierSource = this.status.source;
    this.status = this.presentStatus();
    this.time = unixSeconds(now);
    return this.update("change", this.seq++, earlierSource, body);
  }

  private presentStatus(): FeedStatus {
    const { listing } = this;
    const status = feedStatusOf(listing, this.showsBook?.(listing) ?? false);
    return this.isLive(listing) ? status : { ...status, staleReason: status.staleReason ?? "no_data" };
  }

  private update(
    kind: StateUpdate<Body>["kind"],
    follows: number,
    earlierSource: string | undefined,
    body: Body,
  ): StateUpdate<Body> {
    const { source, staleReason } = this.status;
    return { kind, follows, seq: this.seq, source, earlierSource, staleReason, time: this.time, body };
  }
}
