import type { OrderBook } from "../../../market/book/order-book.js";
import type { StaleReason } from "../../../market/book/sync-state.js";
import type { Feed } from "../../../market/feed.js";
import { Backoff } from "../../../runtime/backoff.js";
import { type Cancel, type Clock, elapsedMs } from "../../../runtime/clock.js";
import type { Snapshot, Update } from "./depth-messages.js";
import { type Sequencer, TOP_LEVELS } from "./sequencers.js";

/** A quiet book's stream sends nothing, so after this long a stale book is fetched instead. */
const QUIET_MS = 1000;
/** The wait between one book's snapshots grows with each failure, so that a broken book cannot use up the budget. */
const SPACING = { firstMs: 250, maxMs: 60_000 };
/** The spacing starts afresh once no snapshot has been needed for this much longer. */
const STABLE_MS = 30_000;

export interface BookSyncOwner {
  readonly clock: Clock;
  newSequencer(): Sequencer;
  /** Undefined if the request fails, or is dropped because `isWanted` says so. */
  fetch(depth: number, isWanted: () => boolean): Promise<Snapshot | undefined>;
  /** A snapshot has changed the book. */
  fetched(): void;
  /** Publishes a change that was made outside the decoding of any frame. */
  commit(): void;
}

/** Publishes one instrument's book while it is subscribed, and fetches the snapshots that it needs. */
export class BookSync {
  private readonly shown: OrderBook;
  private sequencer: Sequencer;
  private cancelWait: Cancel | undefined;
  private isFetching = false;
  private isStopped = false;
  /** Set while a message may have been lost, until one arrives that is at least as new as the book. */
  private isLossSuspected = false;
  private readonly spacing = new Backoff(SPACING);
  /** When the last fetch ended, in elapsed milliseconds. */
  private fetchedAt = -Infinity;

  constructor(
    private readonly feed: Feed,
    depth: number,
    private readonly owner: BookSyncOwner,
  ) {
    this.shown = feed.book(depth);
    this.sequencer = owner.newSequencer();
  }

  get isSynced(): boolean {
    return this.shown.isSynced;
  }

  streamed(message: Snapshot | Update, isNewerSocket: boolean): void {
    const before = this.sequencer.book?.id;
    this.sequencer.streamed(message, isNewerSocket);
    if (message.id > (before ?? -Infinity) || !this.isLossSuspected) this.show();
    if (this.sequencer.needsSnapshot) this.fetchAfter(0);
  }

  /** The subscription has been acknowledged. */
  subscribed(): void {
    this.fetchAfter(QUIET_MS);
  }

  /** A message may have been lost. The next one, or a snapshot, makes the book live again. */
  suspectLoss(reason: StaleReason): void {
    this.isLossSuspected = true;
    this.shown.interrupt(reason);
    this.fetchAfter(QUIET_MS);
  }

  /** The stream's ids have gone back, so nothing that is held can be compared with what comes next. */
  restart(): void {
    this.sequencer = this.owner.newSequencer();
    this.suspectLoss("sequence_gap");
  }

  takeOver(): void {
    const { book } = this.sequencer;
    const id = book?.id;
    this.sequencer.takeOver();
    if (this.sequencer.book?.id !== id) this.show();
    this.fetchAfter(this.sequencer.needsSnapshot ? 0 : QUIET_MS);
  }

  /** Asks over REST whether the book is still as the stream left it. The cheapest snapshot is enough for that. */
  async verify(): Promise<boolean> {
    if (!this.isSynced) return false;
    // A failure is reported in /healthz for as long as its request is wanted.
    let isOver = false;
    const snapshot = await this.owner.fetch(TOP_LEVELS, () => !isOver && !this.isStopped);
    isOver = true;
    return snapshot !== undefined && this.sequencer.book?.isConfirmedBy(snapshot) === true;
  }

  stop(): void {
    this.isStopped = true;
    this.cancelWait?.();
    // A late message may have made the book live, and nothing would update it now. This waits for the connection, which
    // has a better reason to give if its socket has failed.
    this.owner.clock.defer(() => {
      if (!this.shown.isSynced) return;
      this.shown.interrupt("no_data");
      this.owner.commit();
    });
  }

  private show(): void {
    const { book } = this.sequencer;
    if (book) {
      this.isLossSuspected = false;
      book.showIn(this.shown);
      this.feed.dateBook(this.shown, book.time);
    } else if (this.shown.isSynced) this.shown.interrupt("sequence_gap");
  }

  private readonly isWanted = (): boolean => !this.isStopped && (this.sequencer.needsSnapshot || !this.shown.isSynced);

  private fetchAfter(delayMs: number): void {
    if (this.isFetching || this.isStopped) return;
    const { clock } = this.owner;
    const waitMs = Math.max(delayMs, this.fetchedAt + this.spacing.delayMs - elapsedMs(clock));
    this.cancelWait?.();
    if (waitMs > 0) this.cancelWait = clock.after(waitMs, () => void this.fetch());
    else void this.fetch();
  }

  private async fetch(): Promise<void> {
    if (!this.isWanted()) return;
    const { clock } = this.owner;
    if (elapsedMs(clock) - this.fetchedAt > this.spacing.delayMs + STABLE_MS) this.spacing.reset();
    else this.spacing.next();
    this.isFetching = true;
    const snapshot = await this.owner.fetch(this.shown.depth, this.isWanted);
    this.isFetching = false;
    this.fetchedAt = elapsedMs(clock);
    const { isRenewing } = this.sequencer;
    if (snapshot && !this.isStopped && this.sequencer.fetched(snapshot)) {
      if (isRenewing) this.spacing.reset();
      this.show();
      this.owner.fetched();
      this.owner.commit();
    }
    if (this.isWanted()) this.fetchAfter(0);
  }
}
