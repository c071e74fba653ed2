import type { Cancel, Clock } from "../runtime/clock.js";
import { CostlyWork } from "./costly-work.js";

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
  readonly costly: CostlyWork;
  private readonly pendingTicks = new Map<number, PendingTick>();
  private armedFor = Infinity;
  private cancel: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly afterTick: (dueAt: number) => void,
  ) {
    this.costly = new CostlyWork(clock);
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

  stop(): void {
    this.cancel?.();
    this.pendingTicks.clear();
    this.costly.clear();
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
