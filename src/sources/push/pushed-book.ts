import { ASK, BID, type Side } from "../../market/book/levels.js";
import type { OrderBook } from "../../market/book/order-book.js";
import { afterInterruption, type StaleReason, type SyncState } from "../../market/book/sync-state.js";
import type { Sender } from "../../market/contracts/publish-intake.js";
import type { Feed } from "../../market/feed.js";
import { type Cancel, type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";
import type { Work } from "../../runtime/work.js";
import { Fingerprints } from "./fingerprints.js";
import {
  type Cells,
  holdsLevels,
  LEVEL_CELLS,
  type PushMessage,
  ROWS_PER_STEP,
  TRADE_CELLS,
  TRADE_SIDES,
} from "./message.js";
import type { Step } from "./plan.js";

/** What a book needs from the collection that holds it. */
interface PushedBookOwner {
  readonly clock: Clock;
  readonly requireSnapshot: boolean;
  booksOf(sender: object): Set<PushedBook>;
  syncStateChanged(pushed: PushedBook): void;
  /** Calls back and commits at once, or if a large push is being applied to the book, after that. */
  whenUnclaimed(key: string, callback: () => void): void;
}

function* setLevels(book: OrderBook, side: Side, cells: Cells): Work {
  for (let at = 0; at < cells.length; at += LEVEL_CELLS) {
    if (at > 0 && at % (ROWS_PER_STEP * LEVEL_CELLS) === 0) yield;
    book.set(side, cells[at] as number, cells[at + 1]);
  }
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

  *apply({ message, syncState, isRepeat, hasNewTrades }: Step, sender: Sender): Work {
    const { book } = this;
    this.restartSilenceTimer(isRepeat ? undefined : message.staleAfter);
    if (isRepeat) return;
    if (message.seq !== undefined) this.fingerprints.add(message.seq, message.fingerprint);
    if (message.snapshot) book.reset();
    if (message.bids.length > 0) yield* setLevels(book, BID, message.bids);
    if (message.asks.length > 0) yield* setLevels(book, ASK, message.asks);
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
    if (sender && sender !== this.tradeSender) this.setSenders(this.writers, sender);
    yield* this.addTrades(message);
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

  private *addTrades({ trades, time = unixSeconds(this.owner.clock.now()) }: PushMessage): Work {
    for (let at = 0; at < trades.length; at += TRADE_CELLS) {
      if (at > 0 && at % (ROWS_PER_STEP * TRADE_CELLS) === 0) yield;
      const [price, amount, side] = [trades[at] as number, trades[at + 1], TRADE_SIDES[trades[at + 2] as number]];
      this.feed.trade({ price, amount, side, time: (trades[at + 3] as number) || time });
    }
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
    const check = () => {
      // The timer may have been stopped while this waited for a large push.
      if (this.cancelTimer !== cancel) return;
      const leftMs = this.lastMessageAt + this.staleAfterMs - elapsedMs(clock);
      if (leftMs > 0) return this.checkSilenceAfter(leftMs);
      this.cancelTimer = undefined;
      this.fallSilent();
    };
    const cancel = clock.after(delayMs, () => this.owner.whenUnclaimed(this.feed.key, check));
    this.cancelTimer = cancel;
  }
}
