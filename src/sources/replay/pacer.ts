import { type Clock, elapsedMs } from "../../runtime/clock.js";

/** The longest that a replay runs without yielding to the event loop. */
const SLICE_MS = 4;

/** Maps a recording's time onto the clock. Every due time counts from the first, so delays do not add up. */
export class Pacer {
  private origin: { time: number; clockMs: number } | undefined;
  private sliceEnd = -Infinity;
  private interrupt: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly speed: number,
  ) {}

  /** Ties this recorded time, in microseconds, to the clock's `now`. Only the first call has any effect. */
  begin(time: number, now: number): { time: number; clockMs: number } {
    this.origin ??= { time, clockMs: now };
    return this.origin;
  }

  /** Undefined if a message of this time, in microseconds, may play at once. Otherwise await it and ask again. */
  waitFor(time: number, now: number): Promise<void> | undefined {
    const origin = this.begin(time, now);
    const earlyMs = origin.clockMs + (time - origin.time) / 1000 / this.speed - now;
    if (earlyMs <= 0 && now < this.sliceEnd) return undefined;
    return new Promise((resolve) => {
      const resume = () => {
        this.sliceEnd = elapsedMs(this.clock) + SLICE_MS;
        resolve();
      };
      const cancel = earlyMs > 0 ? this.clock.after(earlyMs, resume) : void this.clock.defer(resume);
      this.interrupt = () => {
        cancel?.();
        resolve();
      };
    });
  }

  /** Ends the wait that is under way. */
  wake(): void {
    this.interrupt?.();
  }
}
