import type { Refusal } from "../market/refusal.js";

/** A notification's shared bytes, or a reply to this subscriber alone. */
export type Frame = Uint8Array | string;

/** Where a subscriber's frames go. */
export interface Outlet {
  /** Takes all the frames, in one write. False asks for no more notifications until `Subscriber.drained`. */
  write(frames: readonly Frame[]): boolean;
}

export interface Subscription {
  readonly name: string;
  /** Sends the snapshot or merged change that brings the subscriber level with the others. */
  catchUp(subscriber: Subscriber): void;
  leave(subscriber: Subscriber): void;
}

/** A larger burst is written in parts, so that a slow reader is noticed before it costs much memory. */
const WRITE_BYTES = 128 * 1024;
const NO_FRAMES: Frame[] = [];

/** One client: its subscriptions, and the frames waiting for its next write. */
export class Subscriber {
  blocked = false;
  private readonly subscriptions = new Map<string, Subscription>();
  private readonly behind = new Set<Subscription>();
  /** A lone frame waits outside the array: with thousands of clients, each object touched is a cache miss. */
  private firstFrame: Frame = "";
  private outbox = NO_FRAMES;
  private outboxFrames = 0;
  private lastWriteFrames = 1;
  private outboxBytes = 0;

  constructor(
    private readonly outlet: Outlet,
    private readonly hub: { flushSoon(subscriber: Subscriber): void },
    /** Told when a subscription has ended because its upstream will not serve it. */
    private readonly onRefused?: (name: string, refusal: Refusal) => void,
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

  /** Adds a subscription. Its snapshot waits for the next `catchUp`, so that an acknowledgement can go first. */
  add(subscription: Subscription): void {
    this.subscriptions.set(subscription.name, subscription);
    this.owe(subscription);
  }

  unsubscribe(name: string): void {
    const subscription = this.subscriptions.get(name);
    if (!subscription) return;
    this.subscriptions.delete(name);
    this.behind.delete(subscription);
    subscription.leave(this);
  }

  refuse(name: string, refusal: Refusal): void {
    this.unsubscribe(name);
    this.onRefused?.(name, refusal);
  }

  send(frame: Frame): void {
    const position = this.outboxFrames++;
    if (position === 0) {
      this.firstFrame = frame;
      this.hub.flushSoon(this);
    } else {
      // Sized like the last write, which spares growing it frame by frame on every tick.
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
    if (!this.outlet.write(outbox)) this.blocked = true;
  }

  /** Notes that the subscription needs a snapshot or a merged change at the next `catchUp`. */
  owe(subscription: Subscription): void {
    this.behind.add(subscription);
  }

  /** Sends the snapshots and merged changes that are owed, for as long as the socket takes them. */
  catchUp(): void {
    for (const subscription of this.behind) {
      if (this.blocked) return;
      this.behind.delete(subscription);
      subscription.catchUp(this);
    }
  }

  drained(): void {
    this.blocked = false;
    this.catchUp();
  }

  close(): void {
    for (const name of this.subscriptions.keys()) this.unsubscribe(name);
    this.emptyOutbox();
  }

  private emptyOutbox(): void {
    this.firstFrame = "";
    this.outbox = NO_FRAMES;
    this.outboxFrames = 0;
    this.outboxBytes = 0;
  }
}
