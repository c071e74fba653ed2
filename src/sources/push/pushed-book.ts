import { ASK, BID } from "../../market/book/levels.js";
import type { OrderBook } from "../../market/book/order-book.js";
import { afterInterruption, type StaleReason, type SyncState } from "../../market/book/sync-state.js";
import type { Sender } from "../../market/contracts/publish-intake.js";
import type { Feed } from "../../market/feed.js";
import { type Cancel, type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";
import { Fingerprints } from "./fingerprints.js";
import { holdsLevels } from "./message.js";
import type { Step } from "./plan.js";

/** What a book needs from the collection that holds it. */
interface PushedBookOwner {
  readonly clock: Clock;
  readonly requireSnapshot: boolean;
  booksOf(sender: object): Set<PushedBook>;
  syncStateChanged(pushed: PushedBook): void;
  commit(): void;
}

/** One pushed symbol: its book, the connections that write to it, and its `stale_after` timer. */
export class PushedBook {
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
    private readonly owner: PushedBookOwner,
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

  /**
   * A pause counts as a silence. Where only a snapshot could end that, the book is left alone unless it has
   * `stale_after`, as its publisher has no reason to expect that it must send one.
   */
  paused(): void {
    if (!this.owner.requireSnapshot || this.staleAfterMs < Infinity) this.fallSilent();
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

  private fallSilent(): void {
    if (this.book.live || this.feed.isQuoteLive) this.interrupt("silent");
  }

  /** One timer serves many messages: when it fires early, it is set again for the rest. */
  private checkSilenceAfter(delayMs: number): void {
    const { clock } = this.owner;
    this.cancelTimer = clock.after(delayMs, () => {
      const leftMs = this.lastMessageAt + this.staleAfterMs - elapsedMs(clock);
      if (leftMs > 0) return this.checkSilenceAfter(leftMs);
      this.cancelTimer = undefined;
      this.fallSilent();
      this.owner.commit();
    });
  }
}
