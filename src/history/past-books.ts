import { reasonOfNumber } from "../formats/tardis/own-recordings.js";
import { BookSide } from "../market/book/book-side.js";
import { ASK, BID } from "../market/book/levels.js";
import { StagingBook } from "../market/book/staging-book.js";
import type { StaleReason } from "../market/book/sync-state.js";
import type { PastBook } from "../market/contracts/history.js";
import { longAmount } from "../market/decimal.js";
import type { FileReader } from "./file-reader.js";
import type { RecordingIndex, SymbolFile } from "./recording-index.js";
import { BOOKS, isStaleMark, microseconds, partsOfName } from "./rows.js";

/** One file follows another without a break if it begins within this many microseconds of its end. */
const MAX_ROTATION_GAP = 1e6;
/** An upper bound on the time that it takes to write a snapshot of every book, in microseconds. */
const MAX_SNAPSHOT_ROUND = 60e6;

type BookState = Omit<PastBook, "symbol" | "time">;

/** If two writers recorded the same moment, a live book is preferred to a stale one, and a stale one to none. */
const preference = ({ staleReason }: BookState): number => (!staleReason ? 2 : staleReason === "not_recorded" ? 0 : 1);

/** Rebuilds a book from one symbol's rows. Changes before the first snapshot are ignored. */
class BookBuilder {
  private levels: StagingBook | undefined;
  private staleReason: StaleReason | undefined = "not_recorded";
  private snapshotTime = "";

  apply([, , , time, isSnapshot, side, price, amount]: RegExpExecArray): void {
    if (isSnapshot === "true" && time !== this.snapshotTime) {
      this.snapshotTime = time;
      this.staleReason = isStaleMark(side, amount) ? reasonOfNumber(Number(price)) : undefined;
      this.levels = this.staleReason === "not_recorded" ? undefined : new StagingBook();
    }
    this.levels?.set(side === "bid" ? BID : ASK, Number(price), longAmount(amount) ?? Number(amount));
  }

  copy(): BookState {
    const [bids, asks] = [new BookSide(BID), new BookSide(ASK)];
    if (this.levels) for (const copy of [bids, asks]) copy.adopt(this.levels.sides[copy.side].clone());
    return { bids, asks, staleReason: this.staleReason };
  }
}

/** Rebuilds books from the nearest snapshots. */
export class PastBooks {
  constructor(
    private readonly index: RecordingIndex,
    private readonly reader: FileReader,
  ) {}

  /** The times ascend, in Unix seconds. */
  async at(symbol: string, seconds: readonly number[]): Promise<PastBook[]> {
    if (seconds.length === 0) return [];
    const times = seconds.map(microseconds);
    const best = times.map(() => new BookBuilder().copy());
    const files = this.index.filesWith(
      symbol,
      BOOKS,
      times[0] - MAX_SNAPSHOT_ROUND,
      times[times.length - 1] + MAX_ROTATION_GAP,
    );
    for (const file of files) {
      const end = coveredUntil(file, files);
      const first = times.findIndex((time) => time >= file.symbolSince);
      const covered = times.filter((time) => time >= file.symbolSince && time <= end);
      for (const [at, book] of (await this.inFile(file, covered)).entries())
        if (preference(book) >= preference(best[first + at])) best[first + at] = book;
    }
    return best.map((book, at) => ({ symbol, time: seconds[at], ...book }));
  }

  /** Times that share a seek point are served by one read. */
  private async inFile(file: SymbolFile, times: number[]): Promise<BookState[]> {
    const books: BookState[] = [];
    while (books.length < times.length) {
      const { start, seed } = this.index.seekPointFor(file.name, times[books.length]);
      const next = this.index.seekPointAfter(file.name, times[books.length]);
      const wanted = times.filter((time) => time < (next?.time ?? Infinity)).length;
      const book = new BookBuilder();
      await this.reader.read(file, { start, seed, end: next?.end ?? file.size }, (row) => {
        while (books.length < wanted && times[books.length] < Number(row[3])) books.push(book.copy());
        if (books.length < wanted) book.apply(row);
      });
      while (books.length < wanted) books.push(book.copy());
    }
    return books;
  }
}

/** The last time that a file covers. This extends past the file's end, up to the book's snapshot in the next file. */
function coveredUntil(file: SymbolFile, files: SymbolFile[]): number {
  const { writer, isFormat1 } = partsOfName(file.name);
  const next = files.find(({ name }) => name > file.name && partsOfName(name).writer === writer);
  if (isFormat1 || !next || next.since > file.until + MAX_ROTATION_GAP) return file.until;
  return Math.max(file.until, Math.min(next.symbolSince - 1, file.until + MAX_SNAPSHOT_ROUND));
}
