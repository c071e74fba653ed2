import type { Listing, Watcher } from "../market/listing.js";
import type { Refusal } from "../market/refusal.js";
import type { Demand } from "../market/source.js";
import type { Clock } from "../runtime/clock.js";
import type { Subscription } from "./subscription.js";
import type { Ticker } from "./ticker.js";

/** The interval of a channel that publishes on every upstream message. */
export const RAW = 0;

/** How a dialect writes one channel's updates. Subscriptions whose formats have equal keys share the bytes. */
export interface Format<Update> {
  key: string;
  encode(update: Update): Uint8Array;
}

/** What a blocked subscriber is missing, in bounded memory. */
export interface Backlog<Update> {
  add(missed: Update): void;
  /** One update from what the subscriber holds to what the channel last published. */
  merged(): Update;
}

export interface ChannelContext {
  clock: Clock;
  ticker: Ticker;
  onClose(): void;
}

/** The subscriptions of a channel that get the same bytes. */
export interface Audience<Update> {
  readonly format: Format<Update>;
  readonly subscriptions: Set<Subscription<Update>>;
  snapshot: Uint8Array | undefined;
}

/** Computes each update once and encodes it once per format, however many subscribe. */
export abstract class Channel<Update> implements Watcher {
  abstract readonly demand: Demand;
  private readonly audiences = new Map<string, Audience<Update>>();
  private scheduled = false;

  constructor(
    readonly listing: Listing,
    private readonly intervalMs: number,
    protected readonly context: ChannelContext,
  ) {}

  /** The state last published, which the next shared update will fit. */
  abstract snapshot(): Update;
  abstract backlog(firstMissed: Update): Backlog<Update>;
  /** Moves to the present. Undefined if nothing that the channel shows has changed. */
  protected abstract advance(): Update | undefined;
  /** Whether the latest change must not wait for the interval. */
  protected abstract get isUrgent(): boolean;

  changed(): void {
    if (this.intervalMs === RAW || this.isUrgent) {
      this.publish();
    } else if (!this.scheduled) {
      this.scheduled = true;
      this.context.ticker.schedule(this, this.intervalMs);
    }
  }

  tick(): void {
    this.scheduled = false;
    this.publish();
  }

  refused(refusal: Refusal): void {
    for (const { subscriptions } of this.audiences.values()) {
      for (const subscription of subscriptions) subscription.subscriber.refuse(subscription.name, refusal);
    }
  }

  join(subscription: Subscription<Update>, format: Format<Update>): Audience<Update> {
    let audience = this.audiences.get(format.key);
    if (!audience) {
      audience = { format, subscriptions: new Set(), snapshot: undefined };
      this.audiences.set(format.key, audience);
    }
    audience.subscriptions.add(subscription);
    return audience;
  }

  leave(subscription: Subscription<Update>, audience: Audience<Update>): void {
    audience.subscriptions.delete(subscription);
    if (audience.subscriptions.size === 0) this.audiences.delete(audience.format.key);
    if (this.audiences.size > 0) return;
    this.context.onClose();
    this.listing.unwatch(this);
  }

  private publish(): void {
    const update = this.advance();
    if (update === undefined) return;
    for (const audience of this.audiences.values()) {
      audience.snapshot = undefined;
      const frame = audience.format.encode(update);
      for (const subscription of audience.subscriptions) subscription.deliver(frame, update);
    }
  }
}
