import type { Cancel, Clock } from "../runtime/clock.js";
import { type MessageRate, SlidingWindowLimiter } from "./rate-limiter.js";
import type { Action } from "./upstream-spec.js";

/** How long nothing is sent after the upstream has complained of the rate. */
const PAUSE_MS = 2000;

/** The requests that one socket has yet to send. They go out in batches, within the rate limits. */
export class SubscribeQueue<Item> {
  /** The waiting items, by action and then by mode. */
  private readonly waiting: Record<Action, Map<string, Set<Item>>> = { unsubscribe: new Map(), subscribe: new Map() };
  private readonly requests: SlidingWindowLimiter;
  /** For the limits that count pings as well as requests. */
  private readonly messages: SlidingWindowLimiter;
  private cancelWait: Cancel | undefined;

  constructor(
    private readonly itemsPerRequest: number,
    messageRates: readonly MessageRate[],
    /** Sends one batch, and returns how many socket messages that took. */
    private readonly send: (action: Action, mode: string, items: Item[]) => number,
    private readonly clock: Clock,
    /** Limits that this queue shares with those of other sockets. */
    private readonly shared?: SlidingWindowLimiter,
  ) {
    const [withPings, without] = [true, false].map((flag) =>
      messageRates.filter(({ countsPings = false }) => countsPings === flag),
    );
    this.requests = new SlidingWindowLimiter(without, clock);
    this.messages = new SlidingWindowLimiter(withPings, clock);
  }

  countPing(): void {
    this.messages.spend();
  }

  add(action: Action, mode: string, item: Item): void {
    const byMode = this.waiting[action];
    byMode.set(mode, (byMode.get(mode) ?? new Set<Item>()).add(item));
  }

  /** Cancels a request. Returns false if it was not waiting. */
  withdraw(action: Action, mode: string, item: Item): boolean {
    return this.waiting[action].get(mode)?.delete(item) === true;
  }

  /** Sends what the rate limits allow now, and the rest later. Unsubscriptions go first, as they make room. */
  flush(): void {
    if (this.cancelWait) return;
    for (const action of ["unsubscribe", "subscribe"] as const) {
      for (const [mode, items] of this.waiting[action]) {
        while (items.size > 0) {
          const waitMs = Math.max(this.requests.waitMs(), this.messages.waitMs(1, 2), this.shared?.waitMs() ?? 0);
          if (waitMs > 0) {
            this.pause(waitMs);
            return;
          }
          const messages = this.send(action, mode, this.takeBatch(items));
          this.requests.spend(messages);
          this.messages.spend(messages);
          this.shared?.spend(messages);
        }
        this.waiting[action].delete(mode);
      }
    }
  }

  pause(ms = PAUSE_MS): void {
    this.stop();
    this.cancelWait = this.clock.after(ms, () => {
      this.cancelWait = undefined;
      this.flush();
    });
  }

  stop(): void {
    this.cancelWait?.();
  }

  private takeBatch(items: Set<Item>): Item[] {
    const batch: Item[] = [];
    for (const item of items) {
      items.delete(item);
      if (batch.push(item) === this.itemsPerRequest) break;
    }
    return batch;
  }
}
