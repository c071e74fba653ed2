import { type Clock, elapsedMs } from "../runtime/clock.js";

/** At most `count` in any `perMs` milliseconds. */
export interface Rate {
  count: number;
  perMs: number;
}

/** Counts messages or attempts to connect, and says when another keeps to every rate. */
export class Allowance {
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
   * Milliseconds until the next use is allowed, or 0. With `share` below 1, only that part of each rate may be used.
   */
  waitMs(share = 1): number {
    const freeAt = ({ count, perMs }: Rate) => (this.spentAt.at(-Math.ceil(count * share)) ?? -Infinity) + perMs;
    return Math.max(0, Math.max(...this.rates.map(freeAt)) - elapsedMs(this.clock));
  }

  spend(): void {
    if (this.spentAt.push(elapsedMs(this.clock)) > this.remembered) this.spentAt.shift();
  }
}
