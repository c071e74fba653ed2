import type { Listing } from "../market/listing.js";
import { unixSeconds } from "../runtime/clock.js";
import type { Backlog } from "./audience.js";
import { Channel, type ChannelContext } from "./channel.js";

export interface StateUpdate<Body> {
  kind: "snapshot" | "change" | "merged";
  /** The `seq` that it follows. */
  follows: number;
  seq: number;
  stale: boolean;
  /** Unix seconds when the state was taken. */
  time: number;
  body: Body;
}

/** A channel whose messages overwrite what the client holds, so that a newer state always fits. */
export abstract class StateChannel<Body> extends Channel<StateUpdate<Body>> {
  private seq = 1;
  private stale: boolean;
  private time: number;

  constructor(
    listing: Listing,
    intervalMs: number,
    context: ChannelContext,
    private readonly isLive: (listing: Listing) => boolean,
  ) {
    super(listing, intervalMs, context);
    this.stale = !isLive(listing);
    this.time = unixSeconds(context.clock.now());
  }

  protected abstract whole(): Body;
  /** What to send now; undefined if nothing has changed, unless `always`. */
  protected abstract changes(always: boolean, time: number): Body | undefined;
  protected abstract merge(earlier: Body, later: Body): Body;

  snapshot(): StateUpdate<Body> {
    return this.update("snapshot", 0, this.whole());
  }

  backlog({ follows, body: first }: StateUpdate<Body>): Backlog<StateUpdate<Body>> {
    let body = first;
    return {
      add: (missed) => {
        body = this.merge(body, missed.body);
      },
      merged: () => this.update("merged", follows, body),
    };
  }

  protected get isUrgent(): boolean {
    return this.stale === this.isLive(this.listing);
  }

  protected advance(now: number): StateUpdate<Body> | undefined {
    const body = this.changes(this.isUrgent, unixSeconds(now));
    if (body === undefined) return undefined;
    this.stale = !this.isLive(this.listing);
    this.time = unixSeconds(now);
    return this.update("change", this.seq++, body);
  }

  private update(kind: StateUpdate<Body>["kind"], follows: number, body: Body): StateUpdate<Body> {
    return { kind, follows, seq: this.seq, stale: this.stale, time: this.time, body };
  }
}
