import type { Feed } from "../market/feed.js";
import { isTradingAt } from "../market/instruments/instrument.js";
import { type Clock, unixSeconds } from "../runtime/clock.js";

/** How often `check` must be called. */
export const CHECK_MS = 5000;
const USUAL_QUIET_MS = 60_000;
/** The time between the steps that a silence leads to. */
const STEP_MS = 15_000;
/** A trade shows that its market is open for this many seconds. */
const RECENT = 60;
/** A session's last trades may be dated this many seconds after its close. */
const AFTER_CLOSE = 60;
/** For this many seconds after trades out of hours, subscriptions that deliver nothing are still repeated. */
const UNUSUAL_SESSION = 3600;

/**
 * What to do about a socket that sends no data: look for proof that nothing is missing, then subscribe again, which
 * tells a quiet market from a frozen feed, and at last reconnect.
 */
export type SilenceStep = "verify" | "renew" | "reconnect";

/** Times how long one connection has sent no data while a market on it is open. */
export class SilenceMonitor {
  private quietMs = 0;
  private wasHeard = false;
  /**
   * Set by a trade outside the calendar's hours, as in a Sunday session. It lasts for one silence only, which may simply
   * be that session's end.
   */
  private isOpenByTrade = false;
  /** When there last was such a trade, in Unix seconds. */
  private unusualTradeAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly maxQuietMs = USUAL_QUIET_MS,
  ) {}

  heard(): void {
    this.quietMs = 0;
    this.wasHeard = true;
  }

  /** Whether the instrument's market should be sending. */
  isOpen({ instrument }: Feed): boolean {
    const now = unixSeconds(this.clock.now());
    return isTradingAt(now, instrument.hours) || now - this.unusualTradeAt < UNUSUAL_SESSION;
  }

  check(feeds: Feed[]): SilenceStep | undefined {
    const now = unixSeconds(this.clock.now());
    if (this.wasHeard && feeds.some((feed) => hasJustTradedOutOfHours(feed, now))) {
      this.isOpenByTrade = true;
      this.unusualTradeAt = now;
    }
    this.wasHeard = false;
    const isRenewing = this.quietMs >= this.maxQuietMs;
    const isOpen = this.isOpenByTrade || feeds.some(({ instrument }) => isTradingAt(now, instrument.hours));
    this.quietMs = feeds.length > 0 && (isOpen || isRenewing) ? this.quietMs + CHECK_MS : 0;
    if (this.quietMs >= this.maxQuietMs + STEP_MS) return "reconnect";
    if (this.quietMs === this.maxQuietMs - STEP_MS) return "verify";
    if (this.quietMs !== this.maxQuietMs) return undefined;
    this.isOpenByTrade = false;
    return "renew";
  }
}

function hasJustTradedOutOfHours({ lastTick: { time }, instrument: { hours } }: Feed, now: number): boolean {
  if (time === null || Math.abs(now - time) >= RECENT) return false;
  return !isTradingAt(time, hours) && !isTradingAt(time - AFTER_CLOSE, hours);
}
