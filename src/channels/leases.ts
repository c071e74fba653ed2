import type { Demand } from "../market/demand.js";
import type { ApiError } from "../market/errors.js";
import type { Listing, Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { type Cancel, type Clock, every, unixSeconds } from "../runtime/clock.js";
import { type Work, WorkQueue } from "../runtime/work.js";
import type { View } from "./view-channel.js";

export const LEASE_MS = 15_000;
const FIRST_DATA_MS = 2000;
const MAX_LEASES = 10_000;
const MAX_KEPT_BYTES = 32 * 1024;

/**
 * Serves one-off requests, such as HTTP polls. Each takes a lease, which keeps the instrument subscribed for a while
 * and caches the answer until it changes.
 */
export class Leases {
  /** By view and instrument. */
  private readonly leases = new Map<string, Lease>();
  /** Each lease by the question that opened it, so that a repeated poll need not be parsed. */
  private readonly byQuestion = new Map<string, Lease>();
  private readonly queue: WorkQueue;
  private stopSweeping: Cancel | undefined;

  constructor(
    private readonly market: Market,
    private readonly clock: Clock,
  ) {
    this.queue = new WorkQueue(clock);
  }

  /**
   * `question` is the request as it was spelled, and `describe` says what it means. Questions for one instrument and
   * one view's key share a lease. Throws, or rejects with, an ApiError.
   */
  ask(question: string, describe: () => [symbol: string, view: View<Buffer>]): Buffer | Promise<Buffer> {
    const lease = this.byQuestion.get(question) ?? this.leaseFor(question, ...describe());
    lease.used = true;
    // Many may be waiting for the same first data, so their answers are spread over several turns of the event loop.
    return lease.firstData?.then(() => this.queue.run(this.answer(lease))) ?? lease.answer();
  }

  stop(): void {
    this.stopSweeping?.();
    for (const [key, lease] of this.leases) this.end(key, lease);
  }

  private leaseFor(question: string, symbol: string, view: View<Buffer>): Lease {
    const listing = this.market.listing(symbol);
    const key = `${view.key} ${listing.key}`;
    const held = this.leases.get(key);
    if (held) return held;
    const lease = new Lease(question, listing, view, this.clock);
    this.leases.set(key, lease);
    this.byQuestion.set(question, lease);
    this.stopSweeping ??= every(this.clock, LEASE_MS, () => this.queue.add(this.sweep()));
    for (const [oldestKey, oldest] of this.leases) {
      if (this.leases.size <= MAX_LEASES) break;
      this.end(oldestKey, oldest);
    }
    return lease;
  }

  private *answer(lease: Lease): Work<Buffer> {
    yield* this.market.readable(lease.listing.key, this.queue);
    return lease.answer();
  }

  private *sweep(): Work {
    for (const [key, lease] of [...this.leases]) {
      if (this.leases.get(key) !== lease) continue;
      if (!lease.used || lease.refusal) this.end(key, lease);
      lease.used = false;
      yield;
    }
  }

  private end(key: string, lease: Lease): void {
    this.leases.delete(key);
    this.byQuestion.delete(lease.question);
    lease.end();
  }
}

class Lease implements Watcher {
  readonly demand: Demand;
  used = true;
  refusal: ApiError | undefined;
  /** Set while the first request waits briefly for a source that has only just subscribed upstream. */
  firstData: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;
  private cachedAnswer: Buffer | undefined;

  constructor(
    readonly question: string,
    readonly listing: Listing,
    private readonly view: View<Buffer>,
    private readonly clock: Clock,
  ) {
    this.demand = view.demand;
    listing.watch(this);
    if (this.hasData || !listing.feeds.some(({ source }) => source.want)) return;
    const waitMs = Math.max(...listing.feeds.map(({ source }) => source.firstBookMs ?? FIRST_DATA_MS));
    this.firstData = new Promise((resolve) => {
      const cancel = clock.after(waitMs, () => this.stopWaiting?.());
      this.stopWaiting = () => {
        cancel();
        this.firstData = this.stopWaiting = undefined;
        resolve();
      };
    });
  }

  /** Whether the view is live, and is as deep as it is about to be. */
  private get hasData(): boolean {
    const { listing, view, demand } = this;
    if (!view.isLive(listing)) return false;
    return !view.showsBook?.(listing) || listing.book.depth >= Math.min(demand.depth, listing.promisedDepth);
  }

  changed(): void {
    this.cachedAnswer = undefined;
    if (this.stopWaiting && this.hasData) this.stopWaiting();
  }

  refused(refusal: ApiError): void {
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
