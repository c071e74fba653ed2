import { MAX_DELAY } from "../market/source-clock.js";

/** One misdated frame is no lag, so it takes this many late ones in a row. */
const LATE_FRAMES = 3;
/** Lower than the delay that starts a lag, so that a feed near the limit does not keep switching. In seconds. */
const CAUGHT_UP_DELAY = MAX_DELAY / 2;
/** A socket is catching up if its delay falls by this many seconds from one check to the next. */
const MIN_GAIN = 1;
/** For this many checks, a new socket that has given no time yet is taken to lag as the old one did. */
const CHECKS_TO_PROVE = 6;

/** Decides from the delays of one connection's frames whether it lags, and when to replace its socket for that. */
export class LagMonitor {
  isLagging = false;
  private lateFrames = 0;
  /** The present socket's latest delay while it is late, and what that was at the last check. In seconds. */
  private delay: number | undefined;
  private checkedDelay: number | undefined;
  private checksLeft = 0;

  constructor(
    /** Called when `isLagging` has changed. */
    private readonly onChange: () => void,
  ) {}

  opened(): void {
    this.delay = this.checkedDelay = undefined;
    this.checksLeft = CHECKS_TO_PROVE;
  }

  /** Takes the seconds by which a frame's delay is above the usual one. */
  received(delay: number): void {
    if (delay <= (this.isLagging ? CAUGHT_UP_DELAY : MAX_DELAY)) this.clear();
    else {
      this.delay = delay;
      if (++this.lateFrames >= LATE_FRAMES) this.setLagging(true);
    }
  }

  /**
   * Call every few seconds. Returns true if the socket should be replaced: it lags, and is not catching up. Replacing it
   * during a download would only start that again.
   */
  check({ downloadMs, isDownloading }: { downloadMs: number; isDownloading: boolean }): boolean {
    const { delay, checkedDelay: before } = this;
    this.checkedDelay = this.isLagging && !isDownloading ? delay : undefined;
    // Everything behind a frame is as late as that frame is long.
    if (downloadMs >= MAX_DELAY * 1000) {
      this.setLagging(true);
      this.checksLeft = 0;
    } else if (this.isLagging && delay === undefined && this.checksLeft-- <= 0) this.clear();
    if (before === undefined || this.checkedDelay === undefined) return false;
    return this.checkedDelay > before - MIN_GAIN;
  }

  private setLagging(isLagging: boolean): void {
    if (isLagging === this.isLagging) return;
    this.isLagging = isLagging;
    this.onChange();
  }

  private clear(): void {
    this.setLagging(false);
    this.lateFrames = 0;
    this.delay = this.checkedDelay = undefined;
  }
}
