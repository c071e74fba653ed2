import { ForbiddenError } from "../market/errors.js";
import { type Instrument, symbolKey } from "../market/instruments/instrument.js";
import { prefixedName } from "../market/instruments/venue-prefix.js";
import { type Clock, elapsedMs } from "../runtime/clock.js";
import type { Grant } from "./grant.js";
import { LEASE_MS } from "./leases.js";

const FIRST_SWEEP_SIZE = 1000;

/** On an edge, `BTC/USD` and `KRAKEN:BTC/USD` are two instruments, which must still share one limit. */
const nameOf = (instrument: Instrument): string => symbolKey(prefixedName(instrument));

/** A map whose entries expire at their `until`. Expired ones are swept out whenever it has doubled in size. */
class TtlMap<Value extends { until: number }> {
  private readonly entries = new Map<string, Value>();
  private sweepSize = FIRST_SWEEP_SIZE;

  get(key: string, now: number): Value | undefined {
    const value = this.entries.get(key);
    return value && value.until > now ? value : undefined;
  }

  set(key: string, value: Value, now: number): void {
    this.entries.set(key, value);
    if (this.entries.size < this.sweepSize) return;
    for (const [other, { until }] of this.entries) if (until <= now) this.entries.delete(other);
    this.sweepSize = Math.max(FIRST_SWEEP_SIZE, 2 * this.entries.size);
  }
}

/** Stops a token from getting data more often than it allows by asking again and again, on any number of connections. */
export class TokenThrottle {
  /** The earliest time of the next request, for each token subject, kind of data and instrument. */
  private readonly nextAllowed = new TtlMap<{ until: number }>();
  /** For each token subject, when it last polled each instrument, oldest first. */
  private readonly polled = new TtlMap<{ until: number; times: Map<string, number> }>();

  constructor(private readonly clock: Clock) {}

  /** Reserves a time for a new subscription's snapshot, and gives the milliseconds that it must wait. */
  snapshot(grant: Grant, kind: string, instrument: Instrument): number {
    const least = grant.minIntervalMs;
    if (least === 0) return 0;
    const [key, now] = [JSON.stringify([grant.subject, "snapshot", kind, nameOf(instrument)]), elapsedMs(this.clock)];
    const { until = now } = this.nextAllowed.get(key, now) ?? {};
    // Snapshots that are waiting for the same moment are all sent then.
    const dueAt = until - least > now ? until - least : until;
    this.nextAllowed.set(key, { until: dueAt + least }, now);
    return dueAt - now;
  }

  /** Counts a one-off request. Throws `unauthorized` if it comes too soon. */
  request(grant: Grant, kind: string, instrument: Instrument): void {
    const least = grant.minIntervalMs;
    if (least === 0) return;
    const [key, now] = [JSON.stringify([grant.subject, kind, nameOf(instrument)]), elapsedMs(this.clock)];
    if (this.nextAllowed.get(key, now)) throw new ForbiddenError(`The token allows one such request every ${least}ms.`);
    this.nextAllowed.set(key, { until: now + least }, now);
  }

  /** As `request`, for a poll. That keeps its instrument subscribed for a while, so it counts as a subscription. */
  poll(grant: Grant, kind: string, instrument: Instrument): void {
    if (grant.maxSubscriptions < Infinity) {
      const [name, now] = [nameOf(instrument), elapsedMs(this.clock)];
      const times = this.polled.get(grant.subject, now)?.times ?? new Map<string, number>();
      for (const [oldest, time] of times) {
        if (time + LEASE_MS > now) break;
        times.delete(oldest);
      }
      if (!times.delete(name)) grant.requireRoom(times.size);
      this.polled.set(grant.subject, { until: now + LEASE_MS, times: times.set(name, now) }, now);
    }
    this.request(grant, kind, instrument);
  }
}
