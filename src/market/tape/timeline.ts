/** Seconds by which an upstream's clock may be ahead of ours. */
const MAX_SKEW = 5;
/** A date that gains this many seconds on the clock in one step may be wrong. */
const LEAP = 12 * 3600;

/** How far an instrument's trades have got, in Unix seconds, and what that says of the next one's date. */
export class Timeline {
  /** The latest date that was believed. */
  newest = -Infinity;
  /** The clock's time then. */
  private heardAt = -Infinity;
  /** The date before `newest`, while the leap between them is in doubt. */
  private beforeLeap = Infinity;

  isAhead(time: number, now: number): boolean {
    // The clock itself was ahead, and has been corrected.
    if (this.heardAt > now + MAX_SKEW) this.newest = this.heardAt = -Infinity;
    return time > now + MAX_SKEW;
  }

  /** Seconds behind the newest trade; 0 for a date that is in order. */
  lateness(time: number): number {
    const behind = this.newest - time;
    return behind <= 0 || (behind > LEAP && time >= this.beforeLeap) ? 0 : behind;
  }

  /** A date for a trade whose own is wrong. */
  guess(now: number): number {
    return now - this.heardAt <= MAX_SKEW ? this.newest : now;
  }

  moveTo(time: number, now: number): void {
    const isDoubtful = time - this.newest - (now - this.heardAt) > LEAP && Math.abs(now - time) > LEAP;
    this.beforeLeap = isDoubtful ? this.newest : Infinity;
    this.newest = time;
    this.heardAt = now;
  }
}
