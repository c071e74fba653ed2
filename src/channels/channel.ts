import type { Demand } from "../market/demand.js";
import type { ApiError } from "../market/errors.js";
import type { Listing, Watcher } from "../market/listing.js";
import type { Clock } from "../runtime/clock.js";
import { Audience, type Backlog, type Format, type Traffic } from "./audience.js";
import type { Scope } from "./grant.js";
import type { Subscriber } from "./subscriber.js";
import type { Ticker } from "./ticker.js";

/** The interval of a channel that publishes on every upstream message. */
export const RAW = 0;

/** Up to this many watchers of an instrument, even costly `raw` channels publish every message at once. */
const FEW_WATCHERS = 16;

export interface ChannelContext {
  clock: Clock;
  ticker: Ticker;
  traffic: Traffic;
  closed(key: string): void;
}

/** Identifies a channel, whatever name or dialect it was asked for in, and says how to create it. */
export interface ChannelPlan<Update> {
  symbol: string;
  /** The kind of channel and its parameters but the interval, such as `book/0/10`. It holds no space. */
  key: string;
  /** The depth of the channel's demand. */
  depth: number;
  intervalMs: number;
  /** Set where the client has no say in the interval. A token then slows the channel instead of refusing it. */
  hasFixedInterval?: boolean;
  create(listing: Listing, intervalMs: number, context: ChannelContext): Channel<Update>;
}

/** Computes each update once and encodes it once per format, however many subscribe. */
export abstract class Channel<Update> implements Watcher {
  abstract readonly demand: Demand;
  /** Its key in the hub's map of channels. */
  key = "";
  /** Usually just one. The array is replaced, never mutated, so subscribers can leave while it is iterated. */
  private audiences: readonly Audience<Update>[] = [];
  private scheduled = false;
  /** Set if its turn came while the listing was held. */
  private isOverdue = false;

  constructor(
    readonly listing: Listing,
    private readonly intervalMs: number,
    protected readonly context: ChannelContext,
    /** Whether one update may take long, so that it has to share time with other such channels. */
    private readonly isCostly = false,
  ) {}

  get scope(): Scope {
    return { symbol: this.listing.instrument.symbol, depth: this.demand.depth, intervalMs: this.intervalMs };
  }

  /** The state last published, to which the next update applies. */
  abstract snapshot(): Update;
  abstract backlog(firstMissed: Update): Backlog<Update>;
  /** Returns the update since the last one; undefined if nothing that the channel shows has changed. */
  protected abstract advance(now: number): Update | undefined;
  /** Whether the latest change must not wait for the interval. */
  protected abstract get isUrgent(): boolean;

  changed(): void {
    if (this.intervalMs === RAW || this.isOverdue || this.isUrgent) {
      const now = this.context.clock.now();
      if (this.isCostly && this.listing.watcherCount > FEW_WATCHERS) this.context.ticker.publishCostly(this, now);
      else this.publish(now);
    } else if (!this.scheduled) {
      this.scheduled = true;
      this.context.ticker.schedule(this, this.intervalMs);
    }
  }

  tick(now: number): void {
    this.scheduled = false;
    if (this.isCostly) this.context.ticker.publishCostly(this, now);
    else this.publish(now);
  }

  refused(refusal: ApiError): void {
    for (const audience of this.audiences) audience.refuse(refusal);
  }

  join(subscriber: Subscriber, format: Format<Update>): void {
    // Its own demand may have changed the status since it was made, as when the instrument turns out to be halted.
    if (this.audiences.length === 0 && this.isUrgent) this.advance(this.context.clock.now());
    let audience = this.audiences.find(
      ({ format: { name, encoding } }) => name === format.name && encoding === format.encoding,
    );
    if (!audience) {
      audience = new Audience(this, format, this.context.traffic);
      this.audiences = this.audiences.concat(audience);
    }
    audience.join(subscriber);
  }

  /** Ends the subscriber's subscriptions to this channel, under whatever names it holds them. */
  leave(subscriber: Subscriber): void {
    for (const { name } of this.audiences.filter((audience) => subscriber.holds(audience)))
      subscriber.unsubscribe(name);
  }

  /** The audience's last subscriber has left. The channel closes with its last audience. */
  audienceEmptied(audience: Audience<Update>): void {
    this.audiences = this.audiences.filter((other) => other !== audience);
    if (this.audiences.length > 0) return;
    this.context.closed(this.key);
    this.listing.unwatch(this);
    this.closed();
  }

  /** The last subscriber has left. */
  protected closed(): void {}

  publish(now: number): void {
    this.isOverdue = this.listing.isHeld;
    if (this.audiences.length === 0 || this.isOverdue) return;
    const update = this.advance(now);
    if (update !== undefined) for (const audience of this.audiences) audience.deliver(update);
  }
}
