import type { Clock } from "./clock.js";
import type { Log } from "./log.js";

/** How often `check` must be called. */
export const PAUSE_CHECK_MS = 500;
/** After a shorter pause the waiting messages are simply read late, and a socket that was cut is found as usual. */
const MAX_GAP_MS = 15_000;

/**
 * Notices that the process has not run for a while, as when a laptop sleeps or a virtual machine is paused. It goes by
 * the machine's clock, as timers may stand still meanwhile. Setting that clock far ahead thus counts as a pause too.
 */
export class PauseDetector {
  private checkedAt: number;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.checkedAt = clock.now();
  }

  /** If a pause has just ended, gives the time at which it began, in Unix milliseconds. */
  check(): number | undefined {
    const since = this.checkedAt;
    this.checkedAt = this.clock.now();
    const gapMs = this.checkedAt - since;
    if (gapMs <= MAX_GAP_MS) return undefined;
    this.log.warn(`The server was paused for ${Math.round(gapMs / 1000)} s, or the machine's clock was set ahead.`);
    return since;
  }
}
