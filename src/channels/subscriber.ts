import type { Refusal } from "../market/refusal.js";

/** A notification's shared bytes, or a reply to this subscriber alone. */
export type Frame = Uint8Array | string;

/** Where a subscriber's frames go. */
export interface Outlet {
  /** Takes all the frames, in one write. False asks for no more notifications until `Subscriber.drained`. */
  write(frames: readonly Frame[]): boolean;
  /** A subscription has ended because its upstream will not serve it. */
  refused(name: string, refusal: Refusal): void;
}

interface Held {
  readonly name: string;
  catchUp(): void;
  end(): void;
}

/** A burst larger than this is written in parts, so that a slow reader shows before it costs much memory. */
const WRITE_BYTES = 128 * 1024;

/** One client: its subscriptions, and the frames waiting for its next write. */
export class Subscriber {
  blocked = false;
  private readonly subscriptions = new Map<string, Held>();
  private readonly behind = new Set<Held>();
  private outbox: Frame[] = [];
  private outboxBytes = 0;

  constructor(
    private readonly outlet: Outlet,
    private readonly hub: { flushSoon(subscriber: Subscriber): void },
  ) {}

  get names(): string[] {
    return [...this.subscriptions.keys()];
  }

  has(name: string): boolean {
    return this.subscriptions.has(name);
  }

  /** Its snapshot goes out at the next `catchUp`, so that an acknowledgement can precede it. */
  add(subscription: Held): void {
    this.subscriptions.set(subscription.name, subscription);
    this.owe(subscription);
  }

  unsubscribe(name: string): void {
    const subscription = this.subscriptions.get(name);
    if (!subscription) return;
    this.subscriptions.delete(name);
    this.behind.delete(subscription);
    subscription.end();
  }

  refuse(name: string, refusal: Refusal): void {
    this.unsubscribe(name);
    this.outlet.refused(name, refusal);
  }

  send(frame: Frame): void {
    if (this.outbox.push(frame) === 1) this.hub.flushSoon(this);
    this.outboxBytes += frame.length;
    if (this.outboxBytes >= WRITE_BYTES) this.flush();
  }

  flush(): void {
    const frames = this.outbox;
    if (frames.length === 0) return;
    this.outbox = [];
    this.outboxBytes = 0;
    if (!this.outlet.write(frames)) this.blocked = true;
  }

  owe(subscription: Held): void {
    this.behind.add(subscription);
  }

  /** Sends the snapshots and merged changes that are owed, for as long as the socket takes them. */
  catchUp(): void {
    for (const subscription of this.behind) {
      if (this.blocked) return;
      this.behind.delete(subscription);
      subscription.catchUp();
    }
  }

  drained(): void {
    this.blocked = false;
    this.catchUp();
  }

  close(): void {
    for (const name of this.subscriptions.keys()) this.unsubscribe(name);
    this.outbox = [];
  }
}
