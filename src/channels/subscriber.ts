import type { ApiError } from "../market/errors.js";
import type { Cancel, Clock } from "../runtime/clock.js";
import { atOnce, type Work } from "../runtime/work.js";
import { FULL_GRANT, type Scope } from "./grant.js";

/** A notification's shared bytes, or a reply to this subscriber alone. */
export type Frame = Uint8Array | string;

/** Where a subscriber's frames go. */
export interface Outlet {
  /** Takes all the frames, in one write. False asks for no more notifications until `Subscriber.drained`. */
  write(frames: readonly Frame[]): boolean;
}

export interface Subscription {
  readonly name: string;
  readonly scope: Scope;
  /** Sends the snapshot or merged change that brings the subscriber up to date. */
  catchUp(subscriber: Subscriber): void;
  leave(subscriber: Subscriber): void;
}

/** The connection behind a subscriber. */
export interface SubscriberOwner {
  /** A subscription has ended because its upstream will not serve it, or a new token does not cover it. */
  refused(name: string, refusal: ApiError): void;
  /** The outlet had to buffer a write. */
  buffered(): void;
  /** Runs the work after the requests that came before it. */
  schedule(work: Work): void;
}

const NO_OWNER: SubscriberOwner = { refused() {}, buffered() {}, schedule: atOnce };

/** A larger burst is written in parts, so that a slow reader is noticed before it costs much memory. */
const WRITE_BYTES = 128 * 1024;
const NO_FRAMES: Frame[] = [];

/** One client: its subscriptions, and the frames waiting for its next write. */
export class Subscriber {
  blocked = false;
  /** Called once, when the snapshots that are pending now have been sent. */
  afterSnapshots: (() => void) | undefined;
  grant = FULL_GRANT;
  /** Set while it holds a name that no source lists yet. The token is checked again, as that may prove an alias. */
  needsRecheck = false;
  private readonly subscriptions = new Map<string, Subscription>();
  private readonly behind = new Set<Subscription>();
  /** The first frame is kept outside the array. With thousands of clients, each object touched is a cache miss. */
  private firstFrame: Frame = "";
  private outbox = NO_FRAMES;
  private outboxFrames = 0;
  private lastWriteFrames = 1;
  private outboxBytes = 0;
  private isCatchUpScheduled = false;
  /** The timers of snapshots that must wait, by name. Undefined for most subscribers. */
  private postponed: Map<string, Cancel> | undefined;

  constructor(
    private readonly outlet: Outlet,
    private readonly hub: { flushSoon(subscriber: Subscriber): void },
    private readonly owner = NO_OWNER,
  ) {}

  get names(): string[] {
    return [...this.subscriptions.keys()];
  }

  get count(): number {
    return this.subscriptions.size;
  }

  has(name: string): boolean {
    return this.subscriptions.has(name);
  }

  holds(subscription: Subscription): boolean {
    return this.subscriptions.get(subscription.name) === subscription;
  }

  scopeOf(name: string): Scope | undefined {
    return this.subscriptions.get(name)?.scope;
  }

  /** Holds back the snapshot of a subscription that has just been added. */
  postpone(name: string, delayMs: number, clock: Clock): void {
    const subscription = this.subscriptions.get(name);
    if (!subscription) return;
    this.behind.delete(subscription);
    const release = () => {
      this.postponed?.delete(name);
      this.markBehind(subscription);
      this.catchUp();
    };
    this.postponed ??= new Map();
    this.postponed.set(name, clock.after(delayMs, release));
  }

  /** Adds a subscription. Its snapshot waits for `sendPending`, so that an acknowledgement can go first. */
  add(subscription: Subscription): void {
    this.subscriptions.set(subscription.name, subscription);
    this.markBehind(subscription);
  }

  unsubscribe(name: string): void {
    const subscription = this.subscriptions.get(name);
    if (!subscription) return;
    this.subscriptions.delete(name);
    this.postponed?.get(name)?.();
    this.postponed?.delete(name);
    this.behind.delete(subscription);
    subscription.leave(this);
  }

  refuse(name: string, refusal: ApiError): void {
    this.unsubscribe(name);
    this.owner.refused(name, refusal);
  }

  send(frame: Frame): void {
    const position = this.outboxFrames++;
    if (position === 0) {
      this.firstFrame = frame;
      this.hub.flushSoon(this);
    } else {
      // Sized like the last write, to avoid growing it frame by frame on every tick.
      if (position === 1) this.outbox = new Array(this.lastWriteFrames);
      this.outbox[position] = frame;
    }
    this.outboxBytes += frame.length;
    if (this.outboxBytes >= WRITE_BYTES) this.flush();
  }

  flush(): void {
    const { firstFrame, outboxFrames } = this;
    if (outboxFrames === 0) return;
    const outbox = outboxFrames === 1 ? [firstFrame] : this.outbox;
    outbox[0] = firstFrame;
    if (outbox.length > outboxFrames) outbox.length = outboxFrames;
    this.lastWriteFrames = outboxFrames;
    this.emptyOutbox();
    if (this.outlet.write(outbox)) return;
    this.blocked = true;
    this.owner.buffered();
  }

  /** Notes that the subscription needs a snapshot or a merged change from `sendPending`. */
  markBehind(subscription: Subscription): void {
    this.behind.add(subscription);
  }

  /** Sends the snapshots and merged changes that are pending, for as long as the socket takes them. */
  *sendPending(): Work {
    for (const subscription of this.behind) {
      yield;
      if (this.blocked) break;
      if (this.behind.delete(subscription)) subscription.catchUp(this);
    }
    this.afterSnapshots?.();
    this.afterSnapshots = undefined;
  }

  /** Schedules `sendPending`, which must not overtake the acknowledgement of a request that is under way. */
  catchUp(): void {
    if (this.isCatchUpScheduled || this.behind.size === 0) return;
    this.isCatchUpScheduled = true;
    this.owner.schedule(this.scheduledCatchUp());
  }

  drained(): void {
    this.blocked = false;
    this.catchUp();
  }

  /** Stops notifications at once. The work that it returns ends the subscriptions. */
  close(): Work {
    this.blocked = true;
    this.emptyOutbox();
    return this.leaveAll();
  }

  private *scheduledCatchUp(): Work {
    this.isCatchUpScheduled = false;
    yield* this.sendPending();
  }

  private *leaveAll(): Work {
    for (const name of this.subscriptions.keys()) {
      this.unsubscribe(name);
      yield;
    }
  }

  private emptyOutbox(): void {
    this.firstFrame = "";
    this.outbox = NO_FRAMES;
    this.outboxFrames = 0;
    this.outboxBytes = 0;
  }
}
