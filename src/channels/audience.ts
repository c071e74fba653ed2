import type { ApiError } from "../market/errors.js";
import type { Scope } from "./grant.js";
import type { Subscriber, Subscription } from "./subscriber.js";

/** How a dialect writes one channel's updates. */
export interface Format<Update> {
  /** What subscribers call the channel. */
  name: string;
  /** Subscribers with the same name and encoding share the bytes. */
  encoding: string;
  /** Undefined for an update that says nothing in this format. */
  encode(update: Update): Uint8Array | undefined;
}

/** What a blocked subscriber is missing, in bounded memory. */
export interface Backlog<Update> {
  add(missed: Update): void;
  /** One update from what the subscriber holds to what the channel last published. */
  merged(): Update;
}

/** Running totals of what subscribers were sent. */
export interface Traffic {
  notifications: number;
  bytes: number;
  merges: number;
}

/** Larger snapshots are not cached, as each spelling of a channel's name would hold its own copy. */
const MAX_KEPT_SNAPSHOT_BYTES = 64 * 1024;

interface Publisher<Update> {
  readonly scope: Scope;
  snapshot(): Update;
  backlog(firstMissed: Update): Backlog<Update>;
  audienceEmptied(audience: Audience<Update>): void;
}

/** The subscribers of a channel that get the same bytes. Each is awaiting a snapshot, up to date, or lagging. */
export class Audience<Update> implements Subscription {
  /** Undefined while empty, as it nearly always is. */
  private awaitingSnapshot: Set<Subscriber> | undefined;
  private readonly upToDate = new Set<Subscriber>();
  private lagging: Map<Subscriber, Backlog<Update>> | undefined;
  private snapshot: Uint8Array | undefined;

  constructor(
    private readonly channel: Publisher<Update>,
    readonly format: Format<Update>,
    private readonly traffic: Traffic,
  ) {}

  get name(): string {
    return this.format.name;
  }

  get scope(): Scope {
    return this.channel.scope;
  }

  join(subscriber: Subscriber): void {
    this.awaitingSnapshot ??= new Set();
    this.awaitingSnapshot.add(subscriber);
    subscriber.add(this);
  }

  leave(subscriber: Subscriber): void {
    this.stopAwaiting(subscriber);
    this.upToDate.delete(subscriber);
    this.lagging?.delete(subscriber);
    if (!this.awaitingSnapshot && this.upToDate.size + (this.lagging?.size ?? 0) === 0)
      this.channel.audienceEmptied(this);
  }

  deliver(update: Update): void {
    this.snapshot = undefined;
    const frame = this.format.encode(update);
    if (frame) {
      for (const subscriber of this.upToDate) {
        if (subscriber.blocked) this.startBacklog(subscriber, update);
        else subscriber.send(frame);
      }
      this.count(frame, this.upToDate.size);
    }
    if (this.lagging) for (const backlog of this.lagging.values()) backlog.add(update);
  }

  catchUp(subscriber: Subscriber): void {
    const backlog = this.lagging?.get(subscriber);
    this.lagging?.delete(subscriber);
    this.stopAwaiting(subscriber);
    this.upToDate.add(subscriber);
    const frame = backlog
      ? this.format.encode(backlog.merged())
      : (this.snapshot ?? this.format.encode(this.channel.snapshot()));
    if (!frame) return;
    if (backlog) this.traffic.merges++;
    else if (frame.length <= MAX_KEPT_SNAPSHOT_BYTES) this.snapshot = frame;
    this.count(frame, 1);
    subscriber.send(frame);
  }

  refuse(refusal: ApiError): void {
    const everyone = [...(this.awaitingSnapshot ?? []), ...this.upToDate, ...(this.lagging?.keys() ?? [])];
    for (const subscriber of everyone) subscriber.refuse(this.name, refusal);
  }

  private stopAwaiting(subscriber: Subscriber): void {
    this.awaitingSnapshot?.delete(subscriber);
    if (this.awaitingSnapshot?.size === 0) this.awaitingSnapshot = undefined;
  }

  private count(frame: Uint8Array, receivers: number): void {
    this.traffic.notifications += receivers;
    this.traffic.bytes += receivers * frame.length;
  }

  private startBacklog(subscriber: Subscriber, firstMissed: Update): void {
    this.upToDate.delete(subscriber);
    this.lagging ??= new Map();
    this.lagging.set(subscriber, this.channel.backlog(firstMissed));
    subscriber.markBehind(this);
  }
}
