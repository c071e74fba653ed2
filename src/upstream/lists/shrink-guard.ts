import type { Catalog } from "../../market/instruments/catalog.js";
import { hasExpired } from "../../market/instruments/instrument.js";
import { type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";

/** A list that stays short for this long is believed. A venue's maintenance can take hours. */
const DOUBT_MS = 6 * 3_600_000;

/**
 * Rejects a list that has lost over half of its instruments, since taking it would end their subscriptions. Venues have
 * sent such lists during maintenance, and a broker's download may be cut short.
 */
export class ShrinkGuard {
  /** When the first of the present run of short lists came, in elapsed milliseconds. */
  private shortSince: number | undefined;

  constructor(private readonly clock: Clock) {}

  /** Throws if `next` should not replace `held` yet. */
  check(next: Catalog, held: Catalog | undefined): void {
    const expected = held && 2 * next.size < held.size ? this.countUnexpired(held) : 0;
    const now = elapsedMs(this.clock);
    if (2 * next.size < expected) {
      this.shortSince ??= now;
      if (now - this.shortSince < DOUBT_MS)
        throw new Error(`it has shrunk from ${expected} instruments to ${next.size}, which is not believed yet`);
    }
    this.shortSince = undefined;
  }

  /** Contracts that have expired are expected to leave. */
  private countUnexpired(catalog: Catalog): number {
    const now = unixSeconds(this.clock.now());
    let count = 0;
    for (const instrument of catalog.all()) if (!hasExpired(instrument, now)) count++;
    return count;
  }
}
