import { afterLoss, afterRefusal, type SyncState, UNSTARTED } from "../../market/book/sync-state.js";
import type { Sender } from "../../market/contracts/publish-intake.js";
import type { SourceHost } from "../../market/contracts/source.js";
import { ApiError } from "../../market/errors.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Clock } from "../../runtime/clock.js";
import type { Limits } from "../../runtime/limits.js";
import type { Work } from "../../runtime/work.js";
import type { PushMessage } from "./message.js";
import type { SeqState } from "./plan.js";
import { PushedBook } from "./pushed-book.js";

/** The state of a symbol that has no book but has lost changes: its first message was refused, or it was evicted. */
interface MissingBook {
  syncState: SyncState;
  /** A hash of the refused message's prices. A message with the same prices counts as a corrected first message. */
  pricesHash?: number | undefined;
}

/** Every book that publishers have made, by symbol in upper case. */
export class PushedBooks {
  private readonly books = new Map<string, PushedBook>();
  /** The stale books, longest stale first. */
  private readonly stale = new Set<PushedBook>();
  /** Lost changes of symbols that have no book, oldest first. About `maxPushedInstruments` are kept. */
  private readonly missing = new Map<string, MissingBook>();
  private readonly bySender = new WeakMap<object, Set<PushedBook>>();
  /** The keys of the books that a large push is being applied to, and what must happen to them afterwards. */
  private claim: { keys: Set<string>; postponed: (() => void)[] } | undefined;

  constructor(
    private readonly host: SourceHost,
    private readonly catalog: Catalog,
    readonly clock: Clock,
    readonly requireSnapshot: boolean,
    readonly limits: Limits,
  ) {}

  get size(): number {
    return this.books.size;
  }

  get areAllStale(): boolean {
    return this.stale.size === this.books.size;
  }

  get(key: string): PushedBook | undefined {
    return this.books.get(key);
  }

  all(): Iterable<PushedBook> {
    return this.books.values();
  }

  /** The books that a connection writes or sends trades to. Each book adds itself to the set, and removes itself. */
  booksOf(sender: object): Set<PushedBook> {
    const books = this.bySender.get(sender) ?? new Set();
    this.bySender.set(sender, books);
    return books;
  }

  /** Throws if the symbol belongs to a configured venue, since no client would ever see what is pushed under it. */
  rejectVenueSymbol(key: string): void {
    if (!this.books.has(key) && !this.host.mayServe(key))
      throw new ApiError(
        "invalid_request",
        `${key} has the prefix of a venue that this server takes from the venue itself.`,
      );
  }

  seqStateOf(key: string): SeqState {
    const pushed = this.books.get(key);
    if (pushed) return { syncState: pushed.book.syncState, fingerprints: pushed.fingerprints };
    return { syncState: this.missing.get(key)?.syncState ?? UNSTARTED };
  }

  /** The symbol's book, which is made if there is none. */
  open(symbol: string): PushedBook {
    const key = symbolKey(symbol);
    let pushed = this.books.get(key);
    if (!pushed) {
      const instrument = { symbol };
      this.catalog.add(instrument);
      pushed = new PushedBook(this.host.feed(instrument), this.seqStateOf(key).syncState, this);
      this.books.set(key, pushed);
      this.missing.delete(key);
    }
    return pushed;
  }

  /** Sets a symbol's sync state after a refusal or an eviction, without making a book for it. */
  setSyncState(key: string, syncState: SyncState, pricesHash?: number): void {
    const pushed = this.books.get(key);
    if (pushed) {
      pushed.setSyncState(syncState);
      return;
    }
    const earlier = this.missing.get(key);
    const isSameMessage = !earlier || earlier.pricesHash === pricesHash;
    this.missing.set(key, { syncState, pricesHash: isSameMessage ? pricesHash : undefined });
    // A Map is slow to find its first key after deletions, so the oldest are forgotten many at a time.
    const capacity = this.limits.maxPushedInstruments;
    if (this.missing.size <= capacity * 1.01) return;
    for (const oldest of this.missing.keys()) if (this.missing.delete(oldest) && this.missing.size <= capacity) break;
  }

  /**
   * Makes a symbol stale because a message for it was refused, and returns its new state. `seq` is the number under
   * which the changes may be sent again, or undefined if a snapshot is needed.
   */
  markRefused(symbol: string, seq: number | undefined, pricesHash?: number): SyncState {
    const key = symbolKey(symbol);
    const syncState = afterRefusal(this.seqStateOf(key).syncState, seq, this.requireSnapshot);
    this.setSyncState(key, syncState, pricesHash);
    return syncState;
  }

  /** Forgets a refused first message if this one names the same prices. */
  forgetIfResent(key: string, pricesHash: () => number | undefined): void {
    const refusedHash = this.missing.get(key)?.pricesHash;
    if (refusedHash !== undefined && refusedHash === pricesHash()) this.missing.delete(key);
  }

  remove(key: string): void {
    const pushed = this.books.get(key);
    this.missing.delete(key);
    if (!pushed) return;
    this.books.delete(key);
    this.stale.delete(pushed);
    this.catalog.remove(key);
    pushed.remove();
  }

  /** The keys of this many stale books that nobody watches, longest stale first. Undefined if there are too few. */
  evictable(count: number, isSpared: (key: string) => boolean): string[] | undefined {
    if (count > this.stale.size) return undefined;
    const keys: string[] = [];
    for (const { feed } of this.stale) {
      if (keys.length === count) break;
      if (!isSpared(feed.key) && !this.host.isWatched(feed)) keys.push(feed.key);
    }
    return keys.length === count ? keys : undefined;
  }

  evict(key: string): void {
    const hadStarted = this.seqStateOf(key).syncState.reason !== "no_data";
    this.remove(key);
    // Its publisher may come back with changes to the levels that are now gone.
    if (hadStarted) this.setSyncState(key, afterLoss(UNSTARTED, "sequence_gap"));
  }

  /** Runs work that changes the books of these messages over several turns. Until it ends, nothing else sees them. */
  *claimed<Result>(messages: PushMessage[], work: Work<Result>): Work<Result> {
    const keys = new Set<string>();
    for (const { symbol } of messages) {
      keys.add(symbolKey(symbol));
      yield;
    }
    const claim: typeof this.claim = { keys, postponed: [] };
    this.claim = claim;
    const release = this.host.hold(keys);
    try {
      return yield* work;
    } finally {
      // This happens while the books are still held, so that a book is not shown live if it has been interrupted.
      for (const callback of claim.postponed) {
        callback();
        yield;
      }
      this.claim = undefined;
      yield* release;
    }
  }

  /** Whether a small push must wait for the large one that is being applied, as they could change the same book. */
  isClaimed(messages: PushMessage[] | undefined): boolean {
    if (!this.claim) return false;
    const { keys } = this.claim;
    // A push that is refused, or that needs room, may change books that it does not name.
    if (!messages || this.size + keys.size + messages.length > this.limits.maxPushedInstruments) return true;
    return messages.some(({ symbol }) => keys.has(symbolKey(symbol)));
  }

  /**
   * Whether a small push must wait for the pushes of closed connections, as it may come from their publisher on a new
   * one. It need not if its sender was feeding its books already, and they were not.
   */
  mustWaitForClosed(leaving: Set<object>, messages: PushMessage[] | undefined, sender: Sender): boolean {
    if (leaving.size === 0) return false;
    const isOwn = ({ symbol }: PushMessage) => {
      const pushed = this.books.get(symbolKey(symbol));
      if (!pushed || !(sender ? this.booksOf(sender).has(pushed) : pushed.book.live)) return false;
      return [...leaving].every((closed) => !this.booksOf(closed).has(pushed));
    };
    return !messages?.every(isOwn);
  }

  whenUnclaimed(key: string, callback: () => void): void {
    if (this.claim?.keys.has(key)) {
      this.claim.postponed.push(callback);
      return;
    }
    callback();
    this.commit();
  }

  /** Changes each of the books once no large push is being applied to it, if it still exists by then. */
  forEachUnclaimed(books: Iterable<PushedBook>, change: (pushed: PushedBook) => void): void {
    for (const pushed of [...books]) {
      const { key } = pushed.feed;
      this.whenUnclaimed(key, () => this.books.get(key) === pushed && change(pushed));
    }
  }

  syncStateChanged(pushed: PushedBook): void {
    if (pushed.book.live) this.stale.delete(pushed);
    else this.stale.add(pushed);
  }

  commit(): void {
    this.host.commit();
  }
}
