/** Seconds by which an upstream's clock may differ from ours, beyond any steady offset that has been learnt. */
export const MAX_SKEW = 5;
/** A trade time that jumps this many seconds further than our clock has moved may be wrong. */
const LEAP = 12 * 3600;

/** Tracks the time of an instrument's newest trade, to check whether the next one's is plausible. In Unix seconds. */
export class TradeClock {
  /** The latest trade time that was accepted. */
  newest = -Infinity;
  /** Our clock's time when `newest` was set. */
  private receivedAt = -Infinity;
  /** The trade time before `newest`, if the jump between them was so large that `newest` may be wrong. */
  private beforeLeap = Infinity;

  /** Whether the time is in the future by more than clocks can differ. */
  isAhead(time: number, now: number): boolean {
    // Our clock has been set back, so the times accepted before may be in the future.
    if (this.receivedAt > now + MAX_SKEW) this.newest = this.receivedAt = -Infinity;
    return time > now + MAX_SKEW;
  }

  /** Seconds behind the newest trade; 0 for a date that is in order. */
  lateness(time: number): number {
    const behind = this.newest - time;
    return behind <= 0 || (behind > LEAP && time >= this.beforeLeap) ? 0 : behind;
  }

  /** The time to give a trade whose own time is wrong. */
  guess(now: number): number {
    return now - this.receivedAt <= MAX_SKEW ? this.newest : now;
  }

  moveTo(time: number, now: number): void {
    const isDoubtful = time - this.newest - (now - this.receivedAt) > LEAP && Math.abs(now - time) > LEAP;
    this.beforeLeap = isDoubtful ? this.newest : Infinity;
    this.newest = time;
    this.receivedAt = now;
  }
}
