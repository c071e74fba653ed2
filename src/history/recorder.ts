import { ChangeTracker } from "../market/book/change-tracker.js";
import type { StaleReason } from "../market/book/sync-state.js";
import type { History } from "../market/contracts/history.js";
import type { Sink } from "../market/contracts/sink.js";
import { messageOf } from "../market/errors.js";
import type { Listing } from "../market/listing.js";
import type { Market, Tap } from "../market/market.js";
import type { Trade } from "../market/tape/trade.js";
import { type Cancel, elapsedMs, every, unixSeconds } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { SerialJob } from "../runtime/serial-job.js";
import { type Work, WorkQueue } from "../runtime/work.js";
import { FolderHistory } from "./folder-history.js";
import { type FolderWriter, RecordingFolder } from "./recording-folder.js";
import { ResentTrades } from "./resent-trades.js";
import { areFilesFull, type RetentionPolicy } from "./retention-policy.js";
import { microseconds, type TradeRow, validTime } from "./rows.js";
import { type RecordedBook, Run } from "./run.js";

const FLUSH_MS = 250;
const RETRY_MS = 2000;
/**
 * A journal is folded at this age or size. On a nearly full disk it is folded sooner, because folding needs room too. The
 * first is folded early, so that a new user soon sees files.
 */
const FOLD_MS = 60_000;
const FIRST_FOLD_MS = 5000;
const FOLD_BYTES = 128 * 1024 * 1024;
const MIN_FOLD_BYTES = 256 * 1024;
/** Recording stops if more than this waits in memory to be written, or in journals to be folded. */
const MAX_UNWRITTEN_BYTES = 128 * 1024 * 1024;
const MAX_UNFOLDED_BYTES = 8 * FOLD_BYTES;
/** Snapshots of many books are written in batches of this size. */
const SNAPSHOT_BATCH_BYTES = 2 * 1024 * 1024;
/** The clock has been set back if it loses more microseconds than this. */
const MAX_CLOCK_LOSS = 500_000;

/** The stale reason to record. An unused listing is about to be dropped, so its recording ends here. */
const reasonOf = (listing: Listing): StaleReason | undefined =>
  !listing.book.live && listing.isUnused ? "not_recorded" : listing.staleReason;

/** Writes the books and trades that pass through the market, in Tardis's layouts. It subscribes to nothing itself. */
export class Recorder implements Sink, Tap, FolderWriter {
  readonly name = "recorder";
  fault: string | undefined;
  readonly folder: RecordingFolder;
  readonly history: History;
  private readonly books = new Map<string, RecordedBook>();
  private readonly trades = new Map<Listing, Trade[]>();
  private readonly resent: ResentTrades;
  private readonly snapshotting: WorkQueue;
  private readonly writing = new SerialJob(() => this.write());
  /** Undefined after a failure, until `retryAt`. */
  private run: Run | undefined;
  /** The runs that have ended, and whose last frames are not written yet. */
  private readonly ended: Run[] = [];
  private failedWriter: string | undefined;
  private folding: Promise<void> | undefined;
  private retryAt = 0;
  private foldAt = 0;
  /** In Unix microseconds: the clock's last reading, the time of the last message, and that of the last frame. */
  private now = 0;
  private lastTime = 0;
  private writtenUntil = 0;
  private market: Market | undefined;
  private stopFlushing: Cancel | undefined;

  constructor(
    path: string,
    private readonly environment: Environment,
    private readonly keep?: RetentionPolicy,
  ) {
    this.snapshotting = new WorkQueue(environment.clock);
    this.folder = new RecordingFolder(path, environment, { keep });
    this.folder.recorder = this;
    this.history = new FolderHistory(this.folder);
    const record = (listing: Listing, trades: TradeRow[]) => {
      this.market?.checkPause();
      const [run, arrival] = [this.runNow(), this.nextTime()];
      for (const trade of trades) trade.arrival = arrival;
      run?.addTrades(listing, trades);
    };
    this.resent = new ResentTrades(this.folder, record, () => this.writing.run());
  }

  get writer(): string | undefined {
    return this.run?.writer;
  }

  async attach(market: Market): Promise<void> {
    try {
      await this.folder.create();
      await this.folder.open();
    } catch (error) {
      throw new Error(`Cannot record into ${this.folder.path}: ${messageOf(error)}.`);
    }
    this.runNow();
    this.beginRun();
    this.market = market;
    market.tap = this;
    this.stopFlushing = every(this.environment.clock, FLUSH_MS, () => void this.writing.run());
  }

  async stop(): Promise<void> {
    if (!this.stopFlushing) return;
    this.market?.checkPause();
    this.stopFlushing();
    this.stopFlushing = undefined;
    this.retryAt = Infinity;
    await this.resent.checking.pending;
    for (const book of this.books.values()) this.record(book, "not_recorded");
    this.endRun();
    await this.writing.run();
    await this.folder.foldEndedRuns();
    this.fault ??= "the server has stopped";
    await this.folder.close();
  }

  traded(listing: Listing, trade: Trade): void {
    // The simulator invents a past at each start, which would overlap what earlier runs recorded.
    if (listing.instrument.simulated && trade.time < unixSeconds(this.environment.clock.now()) - 1) return;
    if (this.run) (this.trades.get(listing) ?? this.trades.set(listing, []).get(listing))?.push(trade);
  }

  committed(listing: Listing): void {
    const trades = this.trades.get(listing);
    if (trades) this.recordTrades(listing, trades);
    let book = this.books.get(listing.key);
    if (book?.listing !== listing) {
      if (!listing.book.live) return;
      if (book) this.record(book, "not_recorded");
      const status = { staleReason: "not_recorded", depth: Infinity } as const;
      book = { listing, tracker: new ChangeTracker(), ...status, sourceTime: undefined, bytesLeft: 0 };
      this.books.set(listing.key, book);
    }
    this.record(book, reasonOf(listing));
  }

  /** Nothing is known of the time of a pause, so the run ends before it and a new one begins after it. */
  paused(): void {
    if (!this.run) return;
    this.endRun();
    for (const book of this.books.values())
      book.staleReason = book.listing.isHeld ? "silent" : book.listing.staleReason;
    this.runNow();
    this.beginRun();
  }

  async catchUp(time: number): Promise<number> {
    if (time > this.writtenUntil && this.stopFlushing) {
      if (time === Infinity) await this.resent.checking.pending;
      await this.writing.run();
    }
    return Math.max(this.lastTime, Math.round(this.environment.clock.now() * 1000));
  }

  isWriting(name: string): boolean {
    return this.run?.isWriting(name) ?? false;
  }

  latestTrade(key: string): number {
    return this.run?.latestTrade(key) ?? 0;
  }

  async replaceFiles(names: string[]): Promise<void> {
    const [first, ...others] = names.filter((name) => this.run?.retire(name));
    if (!first || !this.stopFlushing) return;
    this.folder.onReplacing?.();
    const what = others.length > 0 ? `${first} and ${others.length} more have` : `${first} has`;
    this.environment.log.warn(`${what} been moved, deleted or changed while being written. New files begin.`);
    await this.snapshotting.run(this.snapshotAll());
    this.foldAt = 0;
    await this.writing.run();
    await this.folding;
  }

  private recordTrades(listing: Listing, trades: Trade[]): void {
    this.trades.delete(listing);
    const [run, arrival] = [this.runNow(), this.nextTime()];
    if (!run) return;
    const rows = trades.map(({ price, amount, side, time, id = "" }): TradeRow => {
      // The layout needs times of 16 digits, so any other is replaced by the time of arrival.
      return { price, amount, side, time: validTime(microseconds(time)) ?? arrival, arrival, id: String(id) };
    });
    const fresh = this.resent.sift(listing, rows);
    if (fresh.length > 0) run.addTrades(listing, fresh);
  }

  private record(book: RecordedBook, staleReason: StaleReason | undefined): void {
    const run = this.runNow();
    const { book: shown, key } = book.listing;
    run?.beforeChange(book);
    const isNew = book.staleReason !== staleReason || book.depth !== shown.depth;
    const changes = book.tracker.advanceOrPage(shown);
    if (!isNew && !("pages" in changes) && changes[0].length + changes[1].length === 0) return;
    book.staleReason = staleReason;
    book.depth = shown.depth;
    book.sourceTime = validTime(microseconds(shown.sourceTime));
    if (staleReason === "not_recorded") this.books.delete(key);
    run?.addBook(book, this.nextTime(book), changes, isNew);
  }

  /** Moves each book to a new file if it needs one. */
  private *snapshotAll(): Work {
    for (const book of this.books.values()) {
      if (book.staleReason === "not_recorded" || !this.run?.needsSnapshot(book)) continue;
      this.run.beforeChange(book);
      this.run.addBook(book, this.nextTime(book));
      if (this.run.journal.unwrittenBytes > SNAPSHOT_BATCH_BYTES) yield* this.snapshotting.wait(this.writing.run());
      else yield;
    }
  }

  /** Reads the clock, and returns the run for a row that is written now. */
  private runNow(): Run | undefined {
    const before = this.now;
    this.now = Math.round(this.environment.clock.now() * 1000);
    if (this.now < before - MAX_CLOCK_LOSS) this.clockWasSetBack(before - this.now);
    if (this.run && this.now >= this.run.midnight) this.beginFiles(this.run);
    return this.run;
  }

  private clockWasSetBack(loss: number): void {
    const wasRunning = this.run !== undefined;
    const message = `The machine's clock has been set back by ${Math.round(loss / 1e6)} s.`;
    this.environment.log.warn(`${message} A new run of recording begins, and the folder holds those times twice.`);
    this.endRun();
    this.lastTime = this.writtenUntil = 0;
    if (wasRunning) this.beginRun();
  }

  /**
   * A unique time for each message, after `runNow`. It never ends in 0, which a reader might take for a spreadsheet's
   * rounding. Nor does it equal the book's own time, as that would mean that the upstream gave none.
   */
  private nextTime(book?: RecordedBook): number {
    let time = Math.max(this.lastTime + 1, this.now);
    while (time % 10 === 0 || time === book?.sourceTime) time++;
    this.lastTime = time;
    return time;
  }

  private beginRun(): void {
    this.run = new Run(this.folder, this.now);
    this.foldAt = elapsedMs(this.environment.clock) + FIRST_FOLD_MS;
    this.snapshotting.add(this.snapshotAll());
  }

  private beginFiles(run: Run): void {
    run.retireAll(this.now);
    this.snapshotting.add(this.snapshotAll());
  }

  /** The books that are still open are closed when the run is folded. */
  private endRun(): void {
    if (!this.run) return;
    this.run.journal.cutFrame(this.lastTime);
    this.ended.push(this.run);
    this.run = undefined;
  }

  private async write(): Promise<void> {
    const { clock, log } = this.environment;
    this.market?.checkPause();
    // A source may release an instrument without a commit, so look for books that have gone stale unnoticed.
    for (const book of this.books.values()) {
      const reason = reasonOf(book.listing);
      if (reason && reason !== book.staleReason && !book.listing.isHeld) this.record(book, reason);
    }
    if (!this.runNow() && elapsedMs(clock) >= this.retryAt) await this.retry();
    const [run, until] = [this.runNow(), this.nextTime()];
    if (run) this.cutFrame(run, until);
    try {
      // A journal that someone has deleted can still be read while it is open, so it is folded at once.
      if (run && !(await run.journal.write())) this.foldAt = 0;
      if (run && run === this.run) {
        this.writtenUntil = until;
        this.foldSealed(run);
        if (this.fault) log.info("Recording has resumed.");
        this.fault = undefined;
      }
    } catch (error) {
      if (run) this.fail(run, messageOf(error));
    }
    for (const { journal } of this.ended.splice(0)) {
      await journal.write().catch(() => {});
      void this.folder.foldEnded(journal.writer);
    }
  }

  private foldSealed(run: Run): void {
    const { journals, foldJob } = this.folder;
    if (!journals.of(run.writer)[0]?.isSealed) return;
    this.folding = foldJob.fold(run.writer).catch((error) => this.fail(run, messageOf(error)));
  }

  /** A new run begins only once the one that failed has been folded, or unfolded journals would pile up. */
  private async retry(): Promise<void> {
    const { foldJob } = this.folder;
    const writer = foldJob.endedWriters.find((writer) => writer === this.failedWriter);
    try {
      if (writer) await foldJob.fold(writer);
      this.market?.checkPause();
      if (!this.runNow() && this.stopFlushing && this.ended.length === 0) this.beginRun();
    } catch (error) {
      this.fault = messageOf(error);
      this.retryAt = elapsedMs(this.environment.clock) + RETRY_MS;
    }
  }

  private fail(run: Run, cause: string): void {
    const { clock, log } = this.environment;
    if (run !== this.run) return;
    if (!this.fault) log.error(`Recording has stopped: ${cause}. The feed goes on, and recording resumes when it can.`);
    this.fault = cause;
    this.failedWriter = run.writer;
    this.endRun();
    this.trades.clear();
    this.retryAt = Math.max(this.retryAt, elapsedMs(clock) + RETRY_MS);
  }

  private cutFrame(run: Run, until: number): void {
    const { journal } = run;
    const elapsed = elapsedMs(this.environment.clock);
    const unfolded = this.folder.journals.of(run.writer).reduce((sum, { size }) => sum + size, 0);
    if (journal.unwrittenBytes > MAX_UNWRITTEN_BYTES || unfolded > MAX_UNFOLDED_BYTES) {
      this.fail(run, "the disk does not keep up");
      return;
    }
    journal.cutFrame(until);
    const maxBytes = Math.min(FOLD_BYTES, Math.max(MIN_FOLD_BYTES, journal.freeBytes / 2));
    if (elapsed < this.foldAt && journal.journalBytes < maxBytes) return;
    this.foldAt = elapsed + FOLD_MS;
    run.beginJournal(until);
    if (areFilesFull(this.keep, run.size, until - run.filesSince)) this.beginFiles(run);
  }
}
