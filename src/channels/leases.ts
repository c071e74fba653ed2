import type { Demand } from "../market/demand.js";
import type { Listing, Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import type { Refusal } from "../market/refusal.js";
import { type Cancel, type Clock, every, unixSeconds } from "../runtime/clock.js";
import type { View } from "./view-channel.js";

const LEASE_MS = 15_000;
const FIRST_DATA_MS = 2000;
const MAX_LEASES = 10_000;
const MAX_KEPT_BYTES = 32 * 1024;

/**
 * Serves one-off requests, such as HTTP polls. Each takes a lease, which keeps the instrument subscribed for a while
 * and caches the answer until it changes.
 */
export class Leases {
  private readonly leases = new Map<string, Lease>();
  private stopSweeping: Cancel | undefined;

  constructor(
    private readonly market: Market,
    private readonly clock: Clock,
  ) {}

  /** `question` is the cache key; `describe` is called only for a new one. Throws, or rejects with, a Refusal. */
  ask(question: string, describe: () => [symbol: string, view: View<Buffer>]): Buffer | Promise<Buffer> {
    const lease = this.leases.get(question) ?? this.open(question, ...describe());
    lease.used = true;
    return lease.firstData?.then(() => lease.answer()) ?? lease.answer();
  }

  stop(): void {
    this.stopSweeping?.();
    for (const [question, lease] of this.leases) this.end(question, lease);
  }

  private open(question: string, symbol: string, view: View<Buffer>): Lease {
    const lease = new Lease(this.market.listing(symbol), view, this.clock);
    this.leases.set(question, lease);
    this.stopSweeping ??= every(this.clock, LEASE_MS, () => this.sweep());
    for (const [oldestQuestion, oldest] of this.leases) {
      if (this.leases.size <= MAX_LEASES) break;
      this.end(oldestQuestion, oldest);
    }
    return lease;
  }

  private sweep(): void {
    for (const [question, lease] of this.leases) {
      if (!lease.used || lease.refusal) this.end(question, lease);
      lease.used = false;
    }
  }

  private end(question: string, lease: Lease): void {
    this.leases.delete(question);
    lease.end();
  }
}

class Lease implements Watcher {
  readonly demand: Demand;
  used = true;
  refusal: Refusal | undefined;
  /** Set while a source that subscribes on demand is given a moment to deliver. */
  firstData: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;
  private cachedAnswer: Buffer | undefined;

  constructor(
    private readonly listing: Listing,
    private readonly view: View<Buffer>,
    private readonly clock: Clock,
  ) {
    this.demand = view.demand;
    listing.watch(this);
    if (view.isLive(listing) || !listing.feeds.some(({ source }) => source.want)) return;
    this.firstData = new Promise((resolve) => {
      const cancel = clock.after(FIRST_DATA_MS, () => this.stopWaiting?.());
      this.stopWaiting = () => {
        cancel();
        this.firstData = this.stopWaiting = undefined;
        resolve();
      };
    });
  }

  changed(): void {
    this.cachedAnswer = undefined;
    if (this.view.isLive(this.listing)) this.stopWaiting?.();
  }

  refused(refusal: Refusal): void {
    this.refusal = refusal;
    this.stopWaiting?.();
  }

  end(): void {
    this.listing.unwatch(this);
    this.stopWaiting?.();
  }

  answer(): Buffer {
    if (this.refusal) throw this.refusal;
    const answer = this.cachedAnswer ?? this.view.take(this.listing, unixSeconds(this.clock.now()));
    if (answer.length <= MAX_KEPT_BYTES) this.cachedAnswer = answer;
    return answer;
  }
}
