import type { Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import { hasExpired, type Instrument, isTradingAt } from "../market/instruments/instrument.js";
import { type Clock, elapsedMs, unixSeconds } from "../runtime/clock.js";
import type { Action, Key, Lane } from "./lane.js";
import type { Rate } from "./rate.js";
import { RequestQueue } from "./request-queue.js";

/** For upstreams that state no limit. */
const USUAL_PACE: Rate[] = [{ count: 100, perMs: 1000 }];
const FIRST_RETRY_MS = 5000;
const LAST_RETRY_MS = 120_000;
/** A book that goes wrong more often than this, without being found well in between, waits for its retry. */
const PROMPT_REPAIRS = 3;
const REPAIR_RETRY_MS = 15_000;

/** An instrument on a connection. */
export interface Entry<I> {
  readonly key: Key;
  readonly instrument: I;
  readonly feed: Feed;
  detail: Detail;
  /** What it should be subscribed to. */
  modes: string[];
}

/** A subscription that has not been seen to deliver yet. */
interface Awaited {
  /** Infinity until the request has been sent. */
  retryAt: number;
  retryMs: number;
  repairs: number;
  isOverdue: boolean;
  isConfirmed: boolean;
}

/** What one socket has been asked for. It asks again, ever more slowly, for whatever does not deliver. */
export class Subscriptions<I extends Instrument> {
  private readonly modes = new Map<Entry<I>, string[]>();
  private readonly awaited = new Map<Entry<I>, Map<string, Awaited>>();
  private readonly queue: RequestQueue<Entry<I>>;

  constructor(
    private readonly lane: Lane<I>,
    /** Returns how many messages it took. */
    private readonly request: (action: Action, mode: string, entries: Entry<I>[]) => number,
    private readonly clock: Clock,
  ) {
    const send = (action: Action, mode: string, entries: Entry<I>[]) => this.send(action, mode, entries);
    this.queue = new RequestQueue(lane.instrumentsPerRequest, lane.pace ?? USUAL_PACE, send, clock);
  }

  /** How many instruments should have delivered by now, and have not. */
  get overdue(): number {
    let count = 0;
    for (const [entry, byMode] of this.awaited) {
      const isLate = ([mode, awaited]: [string, Awaited]) =>
        awaited.isOverdue && this.isExpected(entry, awaited) && !this.hasDelivered(entry, mode, awaited);
      if ([...byMode].some(isLate)) count++;
    }
    return count;
  }

  /** Brings the upstream into line with these entries' modes. */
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

  /** Subscribes these afresh to all their modes. */
  renew(entries: Entry<I>[]): void {
    for (const entry of entries) {
      for (const mode of this.modes.get(entry) ?? []) this.askAgain(entry, mode, this.await(entry, mode));
    }
    this.queue.flush();
  }

  /** Subscribes afresh to books that have gone wrong. */
  repair(entries: Entry<I>[], mode: string): void {
    for (const entry of entries) {
      const awaited = this.await(entry, mode);
      awaited.isConfirmed = false;
      awaited.retryMs = Math.max(awaited.retryMs, REPAIR_RETRY_MS);
      if (++awaited.repairs <= PROMPT_REPAIRS) this.askAgain(entry, mode, awaited);
    }
    this.queue.flush();
  }

  confirm(entry: Entry<I>, mode: string): void {
    const awaited = this.awaited.get(entry)?.get(mode);
    if (awaited) awaited.isConfirmed = true;
  }

  /** The upstream has dropped a request without saying which, so any that is unanswered may be the one. */
  throttled(): void {
    for (const byMode of this.awaited.values()) for (const awaited of byMode.values()) awaited.isOverdue = true;
    this.queue.pause();
  }

  /** Call every few seconds. `isExcused` names those that cannot deliver at present. */
  retry(isExcused: (entry: Entry<I>) => boolean): void {
    const now = elapsedMs(this.clock);
    for (const [entry, byMode] of this.awaited) {
      for (const [mode, awaited] of byMode) {
        if (awaited.retryAt === Infinity || isExcused(entry)) continue;
        if (this.hasDelivered(entry, mode, awaited)) this.forget(entry, mode);
        else if (now >= awaited.retryAt && this.isExpected(entry, awaited)) {
          awaited.isOverdue = true;
          awaited.retryMs = Math.min(awaited.retryMs * 2, LAST_RETRY_MS);
          this.askAgain(entry, mode, awaited);
        }
      }
    }
    this.queue.flush();
  }

  stop(): void {
    this.queue.stop();
  }

  private hasDelivered({ instrument, feed }: Entry<I>, mode: string, { isConfirmed }: Awaited): boolean {
    const proof = this.lane.proofOf(mode, instrument);
    return isConfirmed || (proof === "book" ? feed.book(this.lane.depth).live : proof === "quote" && feed.isQuoteLive);
  }

  /** A closed market may send nothing, but a book that went wrong was being sent. */
  private isExpected({ feed }: Entry<I>, { repairs }: Awaited): boolean {
    return repairs > 0 || isTradingAt(unixSeconds(this.clock.now()), feed.instrument.hours);
  }

  private subscribe(entry: Entry<I>, mode: string): void {
    this.await(entry, mode);
    this.queue.add("subscribe", mode, entry);
  }

  private unsubscribe(entry: Entry<I>, mode: string): void {
    this.forget(entry, mode);
    if (!this.queue.withdraw("subscribe", mode, entry)) this.queue.add("unsubscribe", mode, entry);
  }

  /** Upstreams send no new snapshot for a subscription that they hold already, so it is ended first. */
  private askAgain(entry: Entry<I>, mode: string, awaited: Awaited): void {
    awaited.retryAt = Infinity;
    if (!this.queue.withdraw("subscribe", mode, entry)) this.queue.add("unsubscribe", mode, entry);
    this.queue.add("subscribe", mode, entry);
  }

  private await(entry: Entry<I>, mode: string): Awaited {
    const byMode = this.awaited.get(entry) ?? new Map<string, Awaited>();
    const fresh = { retryAt: Infinity, retryMs: FIRST_RETRY_MS, repairs: 0, isOverdue: false, isConfirmed: false };
    const awaited = byMode.get(mode) ?? fresh;
    this.awaited.set(entry, byMode.set(mode, awaited));
    return awaited;
  }

  private forget(entry: Entry<I>, mode: string): void {
    const byMode = this.awaited.get(entry);
    if (byMode?.delete(mode) && byMode.size === 0) this.awaited.delete(entry);
  }

  private send(action: Action, mode: string, entries: Entry<I>[]): number {
    const now = elapsedMs(this.clock);
    if (action === "unsubscribe") return this.request(action, mode, entries);
    for (const entry of entries) {
      const awaited = this.awaited.get(entry)?.get(mode);
      if (awaited) Object.assign(awaited, { retryAt: now + awaited.retryMs, isConfirmed: false });
    }
    // One may have expired while it waited for a socket.
    const current = entries.filter(({ feed }) => !hasExpired(feed.instrument, unixSeconds(now)));
    return current.length > 0 ? this.request(action, mode, current) : 0;
  }
}
