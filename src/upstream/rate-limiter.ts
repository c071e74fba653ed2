import { type Clock, elapsedMs } from "../runtime/clock.js";

/** At most `count` in any `perMs` milliseconds. */
export interface Rate {
  count: number;
  perMs: number;
}

/** A limit on one socket's messages. */
export interface MessageRate extends Rate {
  /** Set if pings, pongs and heartbeats count too. They never wait, so requests leave room for one. */
  countsPings?: boolean;
}

/** Counts messages or attempts to connect, and says when another keeps to every rate. */
export class SlidingWindowLimiter {
  /** The times of the latest uses, oldest first. */
  private readonly spentAt: number[] = [];
  private readonly remembered: number;

  constructor(
    private readonly rates: readonly Rate[],
    private readonly clock: Clock,
  ) {
    this.remembered = Math.max(0, ...rates.map(({ count }) => count));
  }

  /**
   * Milliseconds until `uses` more are allowed, or 0. With `share` below 1, only that part of each rate may be used.
   */
  waitMs(share = 1, uses = 1): number {
    const freeAt = ({ count, perMs }: Rate) =>
      (this.spentAt.at(Math.min(uses - 1 - Math.ceil(count * share), -1)) ?? -Infinity) + perMs;
    return Math.max(0, Math.max(...this.rates.map(freeAt)) - elapsedMs(this.clock));
  }

  spend(uses = 1): void {
    const now = elapsedMs(this.clock);
    for (let use = 0; use < uses; use++) this.spentAt.push(now);
    this.spentAt.splice(0, this.spentAt.length - this.remembered);
  }
}
