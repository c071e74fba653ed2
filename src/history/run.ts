import { randomBytes } from "node:crypto";
import { tardisName } from "../formats/tardis/exchanges.js";
import { BOOKS, type BookStatus, type OwnLayout, partsOfName, TRADES } from "../formats/tardis/own-recordings.js";
import type { ChangeTracker, Paged, Sides } from "../market/book/change-tracker.js";
import { prefixedName } from "../market/instruments/venue-prefix.js";
import type { Listing } from "../market/listing.js";
import type { LateRows } from "./journal/frame.js";
import { JournalWriter, OpenFile } from "./journal/journal-writer.js";
import { partOf } from "./parts.js";
import type { RecordingFolder } from "./recording-folder.js";
import { RowBuffer, type Stamp } from "./row-buffer.js";
import { bytesBetweenSnapshots, headOf, nameOfFile, nextMidnight, type TradeRow } from "./rows.js";

// Times are Unix microseconds.

/** A book as it was last recorded. */
export interface RecordedBook extends BookStatus {
  listing: Listing;
  tracker: ChangeTracker;
  sourceTime: number | undefined;
  /** The bytes of changes that may still be written before the next snapshot. */
  bytesLeft: number;
}

const NO_CHANGES: Sides = [[], []];

/** One unbroken stretch of recording, which writes a file of books and a file of trades for each symbol and day. */
export class Run {
  /** Process ids alone repeat, as in containers, so a random suffix is added. */
  readonly writer = `${process.pid}-${randomBytes(3).toString("hex")}`;
  readonly journal: JournalWriter;
  /** When its present files were begun, and the next UTC midnight after that. */
  filesSince: number;
  midnight: number;
  /** By symbol's key. */
  private readonly files = { [BOOKS]: new Map<string, OpenFile>(), [TRADES]: new Map<string, OpenFile>() };
  private readonly byName = new Map<string, OpenFile>();

  constructor(
    private readonly folder: RecordingFolder,
    start: number,
  ) {
    this.journal = new JournalWriter(this.writer, folder.journals);
    this.filesSince = start;
    this.midnight = nextMidnight(start);
  }

  /** Bytes on disk in its present files. */
  get size(): number {
    let size = 0;
    for (const { appender, isRetired } of this.byName.values()) if (!isRetired) size += appender.indexer.size;
    return size;
  }

  isWriting(name: string): boolean {
    return this.byName.has(name);
  }

  /** Has a new file take the place of this one. Returns false if the run is not writing it. */
  retire(name: string): boolean {
    const file = this.byName.get(name);
    if (!file || file.isRetired) return false;
    file.isRetired = true;
    return true;
  }

  retireAll(time: number): void {
    for (const file of this.byName.values()) file.isRetired = true;
    this.filesSince = time;
    this.midnight = nextMidnight(time);
  }

  /** Call just after cutting a frame. */
  beginJournal(time: number): void {
    for (const files of Object.values(this.files)) {
      for (const [key, file] of files) {
        // A file is remembered for a moment, so that its successor cannot get the same name.
        if (!file.isRetired || file.isOpen || file.last > time - 1e6) continue;
        files.delete(key);
        this.byName.delete(file.name);
      }
    }
    this.journal.beginJournal(time, this.files[BOOKS].values());
  }

  /** Whether the book must be written again even if it does not change. */
  needsSnapshot({ listing }: RecordedBook): boolean {
    const file = this.files[BOOKS].get(listing.key);
    return !file?.isOpen || file.isRetired;
  }

  /** Call before the book's tracker advances. It keeps what is needed should the book's file go missing. */
  beforeChange(book: RecordedBook): void {
    const file = this.files[BOOKS].get(book.listing.key);
    if (!file || !this.journal.lacksOpening(file)) return;
    const [{ staleReason, depth, sourceTime }, levels] = [book, book.tracker.freeze()];
    const stamp = { head: file.head, time: file.last, sourceTime };
    this.journal.setOpening(file, () => {
      const buffer = new RowBuffer();
      buffer.snapshot(stamp, levels(), { staleReason, depth });
      return partOf(stamp.time, buffer.rows, { staleReason });
    });
  }

  /**
   * Writes a book's changes. A snapshot follows them if its status `isNew`, or if enough has changed since the last.
   * So a snapshot never changes a level, except the first of a file or after the book was let go.
   */
  addBook(book: RecordedBook, time: number, changes: Sides | Paged = NO_CHANGES, isNew = false): void {
    const { journal } = this;
    const old = this.files[BOOKS].get(book.listing.key);
    const isRecorded = book.staleReason !== "not_recorded";
    if (old?.isOpen) {
      const stamp = { head: old.head, time, sourceTime: book.sourceTime };
      let late: LateRows | undefined;
      if ("pages" in changes) late = RowBuffer.late(stamp, changes);
      else journal.buffer.changes(stamp, changes);
      // A file that is retired ends with a snapshot, which shows up to when a quiet book was recorded.
      if (isNew || old.isRetired || book.bytesLeft <= 0)
        this.addSnapshot(book, old, stamp, isRecorded && !old.isRetired, late);
      else book.bytesLeft -= journal.stage(old, time, undefined, late);
      if (!old.isRetired) return;
    }
    if (!isRecorded) return;
    const file = this.fileOf(book.listing, BOOKS, time);
    this.addSnapshot(book, file, { head: file.head, time, sourceTime: book.sourceTime }, true);
  }

  /** The trades have one time of arrival. */
  addTrades(listing: Listing, trades: TradeRow[]): void {
    const [{ arrival }] = trades;
    const file = this.fileOf(listing, TRADES, arrival);
    for (const trade of trades) {
      this.journal.buffer.trade(file.head, trade);
      file.latestTrade = Math.max(file.latestTrade, trade.time);
    }
    this.journal.stage(file, arrival);
  }

  /** The newest of the trades' own times in a symbol's present file. */
  latestTrade(key: string): number {
    return this.files[TRADES].get(key)?.latestTrade ?? 0;
  }

  /** The changes that it follows belong to its part. They are in the journal's buffer already, or else are late. */
  private addSnapshot(book: RecordedBook, file: OpenFile, stamp: Stamp, isOpen: boolean, changes?: LateRows): void {
    const { journal } = this;
    const [{ staleReason, depth }, levels] = [book, book.tracker.levels()];
    const isLate = "pages" in levels || changes !== undefined;
    if (!isLate) journal.buffer.snapshot(stamp, levels, book);
    const late = isLate ? RowBuffer.late(stamp, levels, { staleReason, depth }, changes) : undefined;
    book.bytesLeft = bytesBetweenSnapshots(journal.stage(file, stamp.time, { staleReason, isOpen }, late));
  }

  private fileOf({ key, instrument }: Listing, layout: OwnLayout, time: number): OpenFile {
    const old = this.files[layout].get(key);
    if (old && !old.isRetired) return old;
    // A file's name holds its start in milliseconds. The next one is kept for a file that replaces it in a fold.
    const start = Math.max(time, old ? Math.round(partsOfName(old.name).start * 1e6) + 2000 : 0);
    const { symbol } = instrument;
    const name = nameOfFile(start, this.writer, symbol, tardisName(prefixedName(instrument)), layout);
    const file = new OpenFile(name, symbol, headOf(symbol), this.folder.foldJob.newAppender(name));
    if (old) this.byName.delete(old.name);
    this.byName.set(name, file);
    this.files[layout].set(key, file);
    return file;
  }
}
