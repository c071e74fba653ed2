import { randomBytes } from "node:crypto";
import { access, constants, mkdir } from "node:fs/promises";
import { ChangeTracker, type Sides } from "../market/book/change-tracker.js";
import type { StaleReason } from "../market/book/sync-state.js";
import type { History } from "../market/contracts/history.js";
import type { Sink } from "../market/contracts/sink.js";
import { messageOf } from "../market/errors.js";
import type { Listing } from "../market/listing.js";
import type { Market, Tap } from "../market/market.js";
import type { Trade } from "../market/tape/trade.js";
import { type Cancel, elapsedMs, every, unixSeconds } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { type Work, WorkQueue } from "../runtime/work.js";
import { bytesBetweenSnapshots } from "./file-indexer.js";
import { FilePair } from "./file-pair.js";
import { FolderHistory } from "./folder-history.js";
import { IndexJob } from "./index-job.js";
import { RecordingIndex } from "./recording-index.js";
import { RetentionJob } from "./retention-job.js";
import { isPairFull, type RetentionPolicy } from "./retention-policy.js";
import { headOf } from "./rows.js";

const FLUSH_MS = 250;
const RETRY_MS = 2000;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** What has been written of one book so far. */
interface RecordedBook {
  listing: Listing;
  head: string;
  tracker: ChangeTracker;
  staleReason: StaleReason | undefined;
  /** The pair that has its latest snapshot. */
  pair: FilePair | undefined;
}

/** Names one unbroken stretch of recording. Process ids alone repeat, as in containers. */
const newWriter = (): string => `${process.pid}-${randomBytes(3).toString("hex")}`;

/** The stale reason to record. An unused listing is about to be dropped, so its recording ends here. */
const reasonOf = (listing: Listing): StaleReason | undefined =>
  !listing.book.live && listing.isUnused ? "not_recorded" : listing.staleReason;

/** Writes the books and trades that pass through the market, in Tardis's layouts. It subscribes to nothing itself. */
export class Recorder implements Sink, Tap {
  readonly name = "recorder";
  fault: string | undefined;
  readonly history: History;
  private readonly index: RecordingIndex;
  private readonly indexJob: IndexJob;
  private readonly books = new Map<string, RecordedBook>();
  private readonly trades = new Map<Listing, Trade[]>();
  private readonly snapshotting: WorkQueue;
  private writer = newWriter();
  /** Pairs with open files, oldest first. */
  private pairs: FilePair[] = [];
  /** The pair that new rows go to. Undefined after a failure, until `retryAt`. */
  private current: FilePair | undefined;
  private retryAt = 0;
  private bytesUntilSnapshots = 0;
  private lastTime = 0;
  private writtenUntil = 0;
  private isIndexFailing = false;
  private writing: Promise<void> | undefined;
  private market: Market | undefined;
  private stopFlushing: Cancel | undefined;

  constructor(
    private readonly folder: string,
    private readonly environment: Environment,
    private readonly keep?: RetentionPolicy,
  ) {
    this.snapshotting = new WorkQueue(environment.clock);
    this.index = new RecordingIndex(folder, environment.log);
    const isOpen = (name: string) => this.pairs.some(({ names }) => names.includes(name));
    const retention = keep && new RetentionJob(folder, keep, environment);
    this.indexJob = new IndexJob(folder, this.index, environment, isOpen, retention);
    this.history = new FolderHistory(folder, this.index, this.indexJob, (time) => this.catchUp(time));
  }

  async attach(market: Market): Promise<void> {
    try {
      await mkdir(this.folder, { recursive: true });
      await access(this.folder, constants.W_OK);
      await this.index.open();
    } catch (error) {
      throw new Error(`Cannot record into ${this.folder}: ${messageOf(error)}.`);
    }
    this.index.onLoss = () => this.indexJob.sweep();
    this.indexJob.start();
    this.beginPair();
    this.market = market;
    market.tap = this;
    this.stopFlushing = every(this.environment.clock, FLUSH_MS, () => void this.flush());
  }

  async stop(): Promise<void> {
    if (!this.stopFlushing) return;
    this.market?.checkPause();
    this.stopFlushing();
    this.stopFlushing = undefined;
    this.retryAt = Infinity;
    await this.indexJob.stop();
    for (const book of this.books.values()) this.record(book, "not_recorded");
    if (this.current) this.current.endedAt = this.nextTime();
    this.current = undefined;
    this.snapshotting.clear();
    await this.writing;
    await this.flush();
    this.fault ??= "the server has stopped";
    this.index.close();
  }

  traded(listing: Listing, trade: Trade): void {
    // The simulator invents a past at each start, which would overlap what earlier runs recorded.
    if (listing.instrument.simulated && trade.time < unixSeconds(this.environment.clock.now()) - 1) return;
    if (this.current) (this.trades.get(listing) ?? this.trades.set(listing, []).get(listing))?.push(trade);
  }

  committed(listing: Listing): void {
    const trades = this.trades.get(listing);
    if (trades) {
      this.trades.delete(listing);
      this.pairNow()?.trades.next().trades(headOf(listing.instrument.symbol), this.nextTime(), trades);
    }
    let book = this.books.get(listing.key);
    if (book?.listing !== listing) {
      if (!listing.book.live) return;
      const head = headOf(listing.instrument.symbol);
      book = { listing, head, tracker: new ChangeTracker(), staleReason: undefined, pair: undefined };
      this.books.set(listing.key, book);
    }
    this.record(book, reasonOf(listing));
    if (this.bytesUntilSnapshots <= 0) this.beginSnapshots();
  }

  /** Nothing is known of the time of a pause, so the recording ends before it and a new one begins after it. */
  paused(): void {
    if (!this.current) return;
    this.breakOff();
    for (const book of this.books.values()) book.staleReason = book.listing.staleReason;
    this.beginPair();
  }

  private record(book: RecordedBook, staleReason: StaleReason | undefined): void {
    const pair = this.pairNow();
    const changes = book.tracker.advance(book.listing.book);
    const needsSnapshot = book.pair !== pair || book.staleReason !== staleReason;
    book.staleReason = staleReason;
    if (staleReason === "not_recorded") this.books.delete(book.listing.key);
    if (needsSnapshot || changes[0].length + changes[1].length > 0) this.add(book, needsSnapshot ? undefined : changes);
  }

  /** Writes these changes, or else a snapshot. Returns the number of bytes. */
  private add(book: RecordedBook, changes?: Sides): number {
    book.pair = this.current;
    if (!this.current) return 0;
    const buffer = this.current.books.next();
    const before = buffer.length;
    if (changes) buffer.changes(book.head, this.nextTime(), changes);
    else buffer.snapshot(book.head, this.nextTime(), book.tracker.levels(), book.staleReason);
    this.bytesUntilSnapshots -= buffer.length - before;
    return buffer.length - before;
  }

  private beginSnapshots(): void {
    this.bytesUntilSnapshots = Infinity;
    this.snapshotting.add(this.snapshotAll());
  }

  private *snapshotAll(): Work {
    let bytes = 0;
    for (const book of this.books.values()) {
      bytes += this.add(book);
      yield;
    }
    this.bytesUntilSnapshots = bytesBetweenSnapshots(bytes);
  }

  /** The pair for a row that is written now. */
  private pairNow(): FilePair | undefined {
    if (this.current && this.environment.clock.now() * 1000 >= this.current.midnight) this.beginPair();
    if (this.current && this.current.waitingBytes > MAX_WAITING_BYTES) this.fail("the disk does not keep up");
    return this.current;
  }

  private beginPair(): void {
    // A file's name holds its start in milliseconds, so two pairs must start at least 1 ms apart.
    const start = Math.max(this.nextTime(), (this.current?.start ?? 0) + 1000);
    if (this.current) this.current.endedAt = this.lastTime;
    this.current = new FilePair(this.folder, start, this.writer, this.index);
    this.pairs.push(this.current);
    this.beginSnapshots();
  }

  /**
   * A unique time in microseconds for each message. It never ends in 0, which a reader might take for a spreadsheet's
   * rounding.
   */
  private nextTime(): number {
    const time = Math.max(this.lastTime + 1, Math.round(this.environment.clock.now() * 1000));
    this.lastTime = time % 10 === 0 ? time + 1 : time;
    return this.lastTime;
  }

  /** Writes and indexes what happened up to a time, if that has not been done. Returns the present time. */
  private async catchUp(time: number): Promise<number> {
    if (time > this.writtenUntil) await this.writing;
    if (time > this.writtenUntil && this.stopFlushing) await this.flush();
    return Math.max(this.lastTime, Math.round(this.environment.clock.now() * 1000));
  }

  private flush(): Promise<void> {
    this.writing ??= this.write().finally(() => {
      this.writing = undefined;
    });
    return this.writing;
  }

  private async write(): Promise<void> {
    const { clock, log } = this.environment;
    this.market?.checkPause();
    // A source may release an instrument without a commit, so look for books that have gone stale unnoticed.
    for (const book of this.books.values()) {
      const reason = reasonOf(book.listing);
      if (reason && reason !== book.staleReason) this.record(book, reason);
    }
    const current = this.pairNow();
    const isOver = (pair: FilePair) => !pair.isIndexed || isPairFull(this.keep, pair.size, this.lastTime - pair.start);
    if (current ? isOver(current) : elapsedMs(clock) >= this.retryAt) this.beginPair();

    const now = this.nextTime();
    const due = this.pairs.map((pair) => ({ pair, endedAt: pair.endedAt }));
    try {
      for (const { pair, endedAt } of due) {
        await pair.write();
        this.saveIndex(pair, endedAt ?? now);
        if (endedAt !== undefined) await this.close([pair]);
      }
      this.writtenUntil = now;
      if (this.fault && due.some(({ pair }) => pair === this.current)) {
        this.fault = undefined;
        log.info("Recording has resumed.");
      }
    } catch (error) {
      this.fail(messageOf(error));
      await this.close(this.pairs);
    }
  }

  private saveIndex(pair: FilePair, until: number): void {
    try {
      pair.saveIndex(until);
      this.isIndexFailing = false;
    } catch (error) {
      if (!this.isIndexFailing) this.environment.log.warn(`The index falls behind the recording: ${messageOf(error)}.`);
      this.isIndexFailing = true;
    }
  }

  private async close(pairs: FilePair[]): Promise<void> {
    await Promise.all(pairs.map((pair) => pair.close()));
    this.pairs = this.pairs.filter((pair) => !pairs.includes(pair));
    this.indexJob.sweep();
  }

  /** Ends the unbroken stretch of recording. What follows goes to new files, under another writer's name. */
  private breakOff(): void {
    if (this.current) this.current.endedAt = this.lastTime;
    this.current = undefined;
    this.writer = newWriter();
  }

  private fail(cause: string): void {
    const { clock, log } = this.environment;
    if (!this.fault) log.error(`Recording has stopped: ${cause}. The feed goes on, and recording resumes when it can.`);
    this.fault = cause;
    this.breakOff();
    this.trades.clear();
    this.retryAt = Math.max(this.retryAt, elapsedMs(clock) + RETRY_MS);
  }
}
