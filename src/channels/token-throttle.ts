import { ForbiddenError } from "../market/errors.js";
import { symbolKey } from "../market/instruments/instrument.js";
import { hasBareNames, venueIn } from "../market/instruments/venues.js";
import type { Market } from "../market/market.js";
import { type Clock, elapsedMs } from "../runtime/clock.js";
import type { Grant } from "./grant.js";
import { LEASE_MS } from "./leases.js";

const FIRST_SWEEP_SIZE = 1000;

/** A map whose entries lapse, and are then dropped in time. */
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

/** Keeps a token's holder from getting more than its grant by asking again and again, on any number of connections. */
export class TokenThrottle {
  /** Until when a holder has had its look at one kind of data of one instrument. */
  private readonly looks = new TtlMap<{ until: number }>();
  /** By holder: when it last polled each instrument, oldest first. */
  private readonly polled = new TtlMap<{ until: number; times: Map<string, number> }>();

  constructor(
    private readonly market: Market,
    private readonly clock: Clock,
  ) {}

  /** Books a new subscription's snapshot, and gives the milliseconds that it must wait. */
  snapshot(grant: Grant, kind: string, symbol: string): number {
    const least = grant.minIntervalMs;
    if (least === 0) return 0;
    const [key, now] = [JSON.stringify([grant.holder, "snapshot", kind, this.nameOf(symbol)]), elapsedMs(this.clock)];
    const { until = now } = this.looks.get(key, now) ?? {};
    // All that wait for the same moment share it.
    const dueAt = until - least > now ? until - least : until;
    this.looks.set(key, { until: dueAt + least }, now);
    return dueAt - now;
  }

  /** Books a one-off request. Throws `unauthorized` if it comes too soon. */
  request(grant: Grant, kind: string, symbol: string): void {
    const least = grant.minIntervalMs;
    if (least === 0) return;
    const [key, now] = [JSON.stringify([grant.holder, kind, this.nameOf(symbol)]), elapsedMs(this.clock)];
    if (this.looks.get(key, now)) throw new ForbiddenError(`The token allows one such request every ${least}ms.`);
    this.looks.set(key, { until: now + least }, now);
  }

  /** As `request`, for a poll. That keeps its instrument subscribed for a while, so it counts as a subscription. */
  poll(grant: Grant, kind: string, symbol: string): void {
    if (grant.maxSubscriptions < Infinity) {
      const [name, now] = [this.nameOf(symbol), elapsedMs(this.clock)];
      const times = this.polled.get(grant.holder, now)?.times ?? new Map<string, number>();
      for (const [oldest, time] of times) {
        if (time + LEASE_MS > now) break;
        times.delete(oldest);
      }
      if (!times.delete(name)) grant.requireRoom(times.size);
      this.polled.set(grant.holder, { until: now + LEASE_MS, times: times.set(name, now) }, now);
    }
    this.request(grant, kind, symbol);
  }

  /** The same for every spelling. */
  private nameOf(spelling: string): string {
    const { symbol = spelling, venue } = this.market.find(spelling) ?? {};
    return symbolKey(hasBareNames(venue) && !venueIn(symbol) ? `${venue}:${symbol}` : symbol);
  }
}
