import { ASK, BID } from "../../market/book/levels.js";
import type { OrderBook } from "../../market/book/order-book.js";
import {
  afterInterruption,
  afterLoss,
  afterRefusal,
  type StaleReason,
  type SyncState,
  UNSTARTED,
} from "../../market/book/sync-state.js";
import type { Sender } from "../../market/contracts/publish-intake.js";
import type { SourceHost } from "../../market/contracts/source.js";
import { ApiError } from "../../market/errors.js";
import type { Feed } from "../../market/feed.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { type Cancel, type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";
import type { Limits } from "../../runtime/limits.js";
import { Fingerprints } from "./fingerprints.js";
import { holdsLevels } from "./message.js";
import type { SeqState, Step } from "./plan.js";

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

  evict(keys: string[]): void {
    for (const key of keys) {
      const hadStarted = this.seqStateOf(key).syncState.reason !== "no_data";
      this.remove(key);
      // Its publisher may come back with changes to the levels that are now gone.
      if (hadStarted) this.setSyncState(key, afterLoss(UNSTARTED, "sequence_gap"));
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

/** One pushed symbol: its book, the connections that write to it, and its `stale_after` timer. */
class PushedBook {
  readonly book: OrderBook;
  readonly fingerprints = new Fingerprints();
  /** The connections that keep its levels current. It goes stale when any of them closes. */
  private writers: object[] = [];
  /** The connection that last sent trades. Its closing matters only while there is no live book. */
  private tradeSender: Sender;
  private staleAfterMs = Infinity;
  private lastMessageAt = 0;
  private cancelTimer: Cancel | undefined;

  constructor(
    readonly feed: Feed,
    syncState: SyncState,
    private readonly owner: PushedBooks,
  ) {
    // A symbol that was removed while clients watched it still has its feed.
    this.book = feed.books[0] ?? feed.book();
    this.book.limitTo(Infinity);
    this.setSyncState(syncState);
  }

  apply({ message, syncState, fingerprint, isRepeat, hasNewTrades }: Step, sender: Sender): void {
    const { book, feed } = this;
    this.restartSilenceTimer(isRepeat ? undefined : message.staleAfter);
    if (isRepeat) return;
    if (message.seq !== undefined) this.fingerprints.add(message.seq, fingerprint);
    if (message.snapshot) book.reset();
    for (const [price, amount] of message.bids) book.set(BID, price, amount);
    for (const [price, amount] of message.asks) book.set(ASK, price, amount);
    book.limitTo(message.depth ?? book.depth);
    if (holdsLevels(message)) {
      book.sourceTime = message.time ?? Number.NaN;
      // A snapshot, or the next seq, shows that this connection has taken over.
      const takesOver = message.snapshot || message.seq !== undefined;
      if (sender && (!this.writers.includes(sender) || (takesOver && this.writers.length > 1)))
        this.setSenders(takesOver ? [sender] : [...this.writers, sender], this.tradeSender);
    }
    book.syncState = syncState;
    this.owner.syncStateChanged(this);
    if (!hasNewTrades) return;
    const now = this.owner.clock.now();
    if (sender && sender !== this.tradeSender) this.setSenders(this.writers, sender);
    for (const trade of message.trades) feed.trade({ ...trade, time: trade.time ?? message.time ?? unixSeconds(now) });
  }

  isWrittenBy(sender: Sender): boolean {
    return sender !== undefined && this.writers.includes(sender);
  }

  /** Called when a publisher's connection closes. */
  senderClosed(sender: object): void {
    if (this.isWrittenBy(sender) || (this.tradeSender === sender && !this.book.live)) this.interrupt("disconnected");
    const writers = this.writers.filter((writer) => writer !== sender);
    this.setSenders(writers, this.tradeSender === sender ? undefined : this.tradeSender);
  }

  interrupt(reason: StaleReason): void {
    this.setSyncState(afterInterruption(this.book.syncState, reason, this.owner.requireSnapshot));
    this.feed.interrupt(reason);
  }

  /** Sets the book's sync state. If that makes it stale, the quote goes stale too. */
  setSyncState(syncState: SyncState): void {
    this.book.syncState = syncState;
    if (syncState.reason) this.feed.interrupt(syncState.reason);
    this.owner.syncStateChanged(this);
  }

  /** Empties the book and releases the feed. */
  remove(): void {
    this.stopTimer();
    this.setSenders([], undefined);
    this.book.reset();
    this.book.sourceTime = Number.NaN;
    this.feed.release("ended");
  }

  stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  private setSenders(writers: object[], tradeSender: Sender): void {
    for (const sender of [...this.writers, this.tradeSender]) if (sender) this.owner.booksOf(sender).delete(this);
    [this.writers, this.tradeSender] = [writers, tradeSender];
    for (const sender of [...writers, tradeSender]) if (sender) this.owner.booksOf(sender).add(this);
  }

  /** Restarts the `stale_after` countdown, with a new length if one is given. */
  private restartSilenceTimer(staleAfter: number | undefined): void {
    this.lastMessageAt = elapsedMs(this.owner.clock);
    if (staleAfter !== undefined && staleAfter * 1000 !== this.staleAfterMs) {
      this.staleAfterMs = staleAfter * 1000;
      this.stopTimer();
    }
    if (!this.cancelTimer && this.staleAfterMs < Infinity) this.checkSilenceAfter(this.staleAfterMs);
  }

  /** One timer serves many messages: when it fires early, it is set again for the rest. */
  private checkSilenceAfter(delayMs: number): void {
    const { clock } = this.owner;
    this.cancelTimer = clock.after(delayMs, () => {
      const leftMs = this.lastMessageAt + this.staleAfterMs - elapsedMs(clock);
      if (leftMs > 0) return this.checkSilenceAfter(leftMs);
      this.cancelTimer = undefined;
      if (this.book.live || this.feed.isQuoteLive) this.interrupt("silent");
      this.owner.commit();
    });
  }
}
