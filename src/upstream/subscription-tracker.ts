import type { Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import { hasExpired, type Instrument } from "../market/instruments/instrument.js";
import { Backoff } from "../runtime/backoff.js";
import { type Clock, elapsedMs, unixSeconds } from "../runtime/clock.js";
import type { Rate } from "./rate-limiter.js";
import { SubscribeQueue } from "./subscribe-queue.js";
import type { Action, EndpointSpec, Key } from "./upstream-spec.js";

/** The rate of requests for upstreams that state no limit. */
const DEFAULT_MESSAGE_RATES: Rate[] = [{ count: 100, perMs: 1000 }];
const RETRY = { firstMs: 5000, maxMs: 120_000 };
/** How many times in a row a broken book is resubscribed at once. After that it waits for the retry timer. */
const IMMEDIATE_REPAIRS = 3;
const REPAIR_RETRY_MS = 15_000;

/** An instrument on a connection. */
export interface Entry<I> {
  readonly key: Key;
  instrument: I;
  readonly feed: Feed;
  detail: Detail;
  /** The upstream's modes (kinds of subscription) that the instrument should have. */
  modes: string[];
}

/** A subscription that has not been seen to deliver yet. */
interface Unconfirmed {
  /** When to ask again, in elapsed milliseconds. Infinity until the request has been sent. */
  retryAt: number;
  backoff: Backoff;
  repairs: number;
  isOverdue: boolean;
  isConfirmed: boolean;
}

/** Tracks one socket's subscriptions, and repeats those that deliver nothing, at growing intervals. */
export class SubscriptionTracker<I extends Instrument> {
  private readonly modes = new Map<Entry<I>, string[]>();
  private readonly unconfirmed = new Map<Entry<I>, Map<string, Unconfirmed>>();
  private readonly queue: SubscribeQueue<Entry<I>>;

  constructor(
    private readonly endpoint: EndpointSpec<I>,
    /** Sends a request, and returns how many socket messages that took. */
    private readonly request: (action: Action, mode: string, entries: Entry<I>[]) => number,
    /** Whether an instrument's market should be sending. */
    private readonly isOpen: (feed: Feed) => boolean,
    private readonly clock: Clock,
  ) {
    const send = (action: Action, mode: string, entries: Entry<I>[]) => this.send(action, mode, entries);
    this.queue = new SubscribeQueue(
      endpoint.instrumentsPerRequest,
      endpoint.messageRates ?? DEFAULT_MESSAGE_RATES,
      send,
      clock,
      endpoint.addressLimiter,
    );
  }

  /** How many instruments should have delivered by now, and have not. */
  get overdue(): number {
    let count = 0;
    for (const [entry, byMode] of this.unconfirmed) {
      const isLate = ([mode, unconfirmed]: [string, Unconfirmed]) =>
        unconfirmed.isOverdue && this.isExpected(entry, unconfirmed) && !this.hasDelivered(entry, mode, unconfirmed);
      if ([...byMode].some(isLate)) count++;
    }
    return count;
  }

  /** Subscribes and unsubscribes until the upstream has exactly these entries' modes. */
  sync(entries: Iterable<Entry<I>>): void {
    for (const entry of entries) {
      const before = this.modes.get(entry) ?? [];
      for (const mode of before) if (!entry.modes.includes(mode)) this.unsubscribe(entry, mode);
      for (const mode of entry.modes) if (!before.includes(mode)) this.subscribe(entry, mode);
      if (entry.modes.length > 0) this.modes.set(entry, entry.modes);
      else this.modes.delete(entry);
    }
    this.queue.flush();
  }

  has(entry: Entry<I>, mode: string): boolean {
    return this.modes.get(entry)?.includes(mode) === true;
  }

  /** Resubscribes the entries to all their modes. */
  renew(entries: Entry<I>[]): void {
    for (const entry of entries) {
      for (const mode of this.modes.get(entry) ?? []) this.askAgain(entry, mode, this.expectData(entry, mode));
    }
    this.queue.flush();
  }

  /** Resubscribes books that have lost changes, to get new snapshots. */
  repair(entries: Entry<I>[], mode: string): void {
    for (const entry of entries) {
      const unconfirmed = this.expectData(entry, mode);
      unconfirmed.isConfirmed = false;
      unconfirmed.backoff.delayMs = Math.max(unconfirmed.backoff.delayMs, REPAIR_RETRY_MS);
      if (++unconfirmed.repairs <= IMMEDIATE_REPAIRS) this.askAgain(entry, mode, unconfirmed);
    }
    this.queue.flush();
  }

  confirm(entry: Entry<I>, mode: string): void {
    const unconfirmed = this.unconfirmed.get(entry)?.get(mode);
    if (unconfirmed) unconfirmed.isConfirmed = true;
  }

  countPing(): void {
    this.queue.countPing();
  }

  /** The entries with a subscription that has yet to deliver. */
  undelivered(): Entry<I>[] {
    return [...this.unconfirmed]
      .filter(([entry, byMode]) =>
        [...byMode].some(([mode, unconfirmed]) => !this.hasDelivered(entry, mode, unconfirmed)),
      )
      .map(([entry]) => entry);
  }

  /** Call when the upstream drops a request without saying which. Every unanswered one then counts as overdue. */
  throttled(): void {
    for (const byMode of this.unconfirmed.values())
      for (const unconfirmed of byMode.values()) unconfirmed.isOverdue = true;
    this.queue.pause();
  }

  /** Repeats overdue subscriptions; call it every few seconds. Halted entries are skipped. */
  retry(isHalted: (entry: Entry<I>) => boolean): void {
    const now = elapsedMs(this.clock);
    for (const [entry, byMode] of this.unconfirmed) {
      for (const [mode, unconfirmed] of byMode) {
        if (unconfirmed.retryAt === Infinity || isHalted(entry)) continue;
        if (this.hasDelivered(entry, mode, unconfirmed)) this.forget(entry, mode);
        else if (now >= unconfirmed.retryAt && this.isExpected(entry, unconfirmed)) {
          unconfirmed.isOverdue = true;
          unconfirmed.backoff.next();
          this.askAgain(entry, mode, unconfirmed);
        }
      }
    }
    this.queue.flush();
  }

  stop(): void {
    this.queue.stop();
  }

  private hasDelivered({ instrument, feed }: Entry<I>, mode: string, { isConfirmed }: Unconfirmed): boolean {
    const kind = this.endpoint.confirmationKind(mode, instrument);
    return (
      isConfirmed ||
      (kind === "book" ? feed.book(this.endpoint.depth).isSynced : kind === "quote" && feed.isQuoteSynced)
    );
  }

  /** Whether data should be arriving: the market is open, or the book was being sent when it broke. */
  private isExpected({ feed }: Entry<I>, { repairs }: Unconfirmed): boolean {
    return repairs > 0 || this.isOpen(feed);
  }

  private subscribe(entry: Entry<I>, mode: string): void {
    this.expectData(entry, mode);
    this.queue.add("subscribe", mode, entry);
  }

  private unsubscribe(entry: Entry<I>, mode: string): void {
    this.forget(entry, mode);
    if (!this.queue.withdraw("subscribe", mode, entry)) this.queue.add("unsubscribe", mode, entry);
  }

  /** Upstreams send no new snapshot for a subscription that they hold already, so it is ended first. */
  private askAgain(entry: Entry<I>, mode: string, unconfirmed: Unconfirmed): void {
    unconfirmed.retryAt = Infinity;
    if (!this.queue.withdraw("subscribe", mode, entry)) this.queue.add("unsubscribe", mode, entry);
    this.queue.add("subscribe", mode, entry);
  }

  /** Starts waiting for the subscription to deliver, or returns the wait that is under way. */
  private expectData(entry: Entry<I>, mode: string): Unconfirmed {
    const byMode = this.unconfirmed.get(entry) ?? new Map<string, Unconfirmed>();
    const unconfirmed = byMode.get(mode) ?? {
      retryAt: Infinity,
      backoff: new Backoff(RETRY),
      repairs: 0,
      isOverdue: false,
      isConfirmed: false,
    };
    this.unconfirmed.set(entry, byMode.set(mode, unconfirmed));
    return unconfirmed;
  }

  private forget(entry: Entry<I>, mode: string): void {
    const byMode = this.unconfirmed.get(entry);
    if (byMode?.delete(mode) && byMode.size === 0) this.unconfirmed.delete(entry);
  }

  private send(action: Action, mode: string, entries: Entry<I>[]): number {
    const now = elapsedMs(this.clock);
    if (action === "unsubscribe") return this.request(action, mode, entries);
    for (const entry of entries) {
      const unconfirmed = this.unconfirmed.get(entry)?.get(mode);
      if (unconfirmed) Object.assign(unconfirmed, { retryAt: now + unconfirmed.backoff.delayMs, isConfirmed: false });
    }
    // A contract may have expired while its request was waiting.
    const current = entries.filter(({ feed }) => !hasExpired(feed.instrument, unixSeconds(this.clock.now())));
    return current.length > 0 ? this.request(action, mode, current) : 0;
  }
}
