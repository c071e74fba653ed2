import type { Cancel, Clock } from "../runtime/clock.js";
import { step, WorkQueue } from "../runtime/work.js";

/** The slice of all deep and grouped channels together. It is long, because they serve many clients. */
const COSTLY_SLICE_MS = 8;

interface Costly {
  publish(now: number): void;
}

interface Tickable {
  /** All channels of a tick see the market at one moment, `now`. */
  tick(now: number): void;
}

/** The channels of one interval that wait for its next tick. */
interface PendingTick {
  dueAt: number;
  waiting: Tickable[];
}

/** One timer for all channels. They fire on multiples of their interval, so a client's channels share one write. */
export class Ticker {
  private readonly costlyWork: WorkQueue;
  private readonly waitingCostly = new Set<Costly>();
  private readonly pendingTicks = new Map<number, PendingTick>();
  private armedFor = Infinity;
  private cancel: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly afterTick: (dueAt: number) => void,
  ) {
    this.costlyWork = new WorkQueue(clock, COSTLY_SLICE_MS);
  }

  /** Ticks the channel once, at the next multiple of the interval. */
  schedule(channel: Tickable, intervalMs: number): void {
    let pending = this.pendingTicks.get(intervalMs);
    if (!pending) {
      pending = { dueAt: (Math.floor(this.clock.now() / intervalMs) + 1) * intervalMs, waiting: [] };
      this.pendingTicks.set(intervalMs, pending);
      this.arm(pending.dueAt);
    }
    pending.waiting.push(channel);
  }

  /** Publishes at once if this turn has time left, or else later, and then once however often the channel changes. */
  publishCostly(channel: Costly, now: number): void {
    if (this.waitingCostly.has(channel)) return;
    this.waitingCostly.add(channel);
    let isAtOnce = true;
    this.costlyWork.add(
      step(() => {
        this.waitingCostly.delete(channel);
        channel.publish(isAtOnce ? now : this.clock.now());
      }),
    );
    isAtOnce = false;
  }

  stop(): void {
    this.cancel?.();
    this.pendingTicks.clear();
    this.costlyWork.clear();
    this.waitingCostly.clear();
    this.armedFor = Infinity;
  }

  private arm(dueAt: number): void {
    if (dueAt >= this.armedFor) return;
    this.cancel?.();
    this.armedFor = dueAt;
    this.cancel = this.clock.after(dueAt - this.clock.now(), () => this.fire());
  }

  private fire(): void {
    const [now, firedFor] = [this.clock.now(), this.armedFor];
    this.armedFor = Infinity;
    for (const [intervalMs, { dueAt, waiting }] of this.pendingTicks) {
      // A tick that is further off than its interval was set before the clock went back.
      if (dueAt > now && dueAt - now <= intervalMs) {
        this.arm(dueAt);
        continue;
      }
      this.pendingTicks.delete(intervalMs);
      for (const channel of waiting) channel.tick(now);
    }
    this.afterTick(firedFor);
  }
}
