import { reasonOfNumber } from "../formats/tardis/own-recordings.js";
import { BookSide } from "../market/book/book-side.js";
import { ASK, BID, type Side } from "../market/book/levels.js";
import type { StaleReason } from "../market/book/sync-state.js";
import { WorkingBook } from "../market/book/working-book.js";
import type { PastBook } from "../market/contracts/history.js";
import { longAmount } from "../market/decimal.js";
import type { FileReader } from "./file-reader.js";
import type { RecordingIndex, SymbolFile } from "./recording-index.js";
import { BOOKS, isStaleMark, microseconds, partsOfName } from "./rows.js";

/** One file follows another without a break if it begins within this many microseconds of its end. */
const HANDOVER = 1e6;
/** More than a round of snapshots takes, in microseconds. */
const ROUND = 60e6;

interface Held {
  levels: WorkingBook;
  staleReason: StaleReason | undefined;
}

const NOTHING: Held = { levels: new WorkingBook(), staleReason: "not_recorded" };

/** Where two writers differ, a live book says more than a stale one, and that more than none. */
const worth = ({ staleReason }: Held): number => (!staleReason ? 2 : staleReason === "not_recorded" ? 0 : 1);

/** Follows one symbol's rows. Changes before the first snapshot belong to a book that is not known. */
class FollowedBook {
  private held: Held | undefined;
  private snapshotTime = "";

  apply([, , , time, isSnapshot, side, price, amount]: RegExpExecArray): void {
    if (isSnapshot === "true" && time !== this.snapshotTime) {
      this.snapshotTime = time;
      const staleReason = isStaleMark(side, amount) ? reasonOfNumber(Number(price)) : undefined;
      this.held = { levels: new WorkingBook(), staleReason };
    }
    this.held?.levels.set(side === "bid" ? BID : ASK, Number(price), longAmount(amount) ?? Number(amount));
  }

  copy(): Held {
    if (!this.held || this.held.staleReason === "not_recorded") return NOTHING;
    const levels = new WorkingBook();
    for (const side of [BID, ASK] as const) levels.sides[side] = this.held.levels.sides[side].clone();
    return { levels, staleReason: this.held.staleReason };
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
    const best = times.map(() => NOTHING);
    const files = this.index.filesWith(symbol, BOOKS, times[0] - ROUND, times[times.length - 1] + HANDOVER);
    for (const file of files) {
      const end = coveredUntil(file, files);
      const first = times.findIndex((time) => time >= file.symbolSince);
      const covered = times.filter((time) => time >= file.symbolSince && time <= end);
      for (const [at, held] of (await this.inFile(file, covered)).entries())
        if (worth(held) >= worth(best[first + at])) best[first + at] = held;
    }
    return best.map(({ levels, staleReason }, at) => {
      const sideOf = (side: Side) => {
        const copy = new BookSide(side);
        copy.adopt(levels.sides[side].clone());
        return copy;
      };
      return { symbol, time: seconds[at], bids: sideOf(BID), asks: sideOf(ASK), staleReason };
    });
  }

  /** Times that share a start are served by one read. */
  private async inFile(file: SymbolFile, times: number[]): Promise<Held[]> {
    const books: Held[] = [];
    while (books.length < times.length) {
      const { start, seed } = this.index.startFor(file.name, times[books.length]);
      const next = this.index.startAfter(file.name, times[books.length]);
      const wanted = times.filter((time) => time < (next?.time ?? Infinity)).length;
      const book = new FollowedBook();
      await this.reader.read(file, { start, seed, end: next?.end ?? file.size }, (row) => {
        while (books.length < wanted && times[books.length] < Number(row[3])) books.push(book.copy());
        if (books.length < wanted) book.apply(row);
      });
      while (books.length < wanted) books.push(book.copy());
    }
    return books;
  }
}

/** A writer's next file takes a moment to get each book's snapshot. Until then, the book is as this file left it. */
function coveredUntil(file: SymbolFile, files: SymbolFile[]): number {
  const { writer, isFormat1 } = partsOfName(file.name);
  const next = files.find(({ name }) => name > file.name && partsOfName(name).writer === writer);
  if (isFormat1 || !next || next.since > file.until + HANDOVER) return file.until;
  return Math.max(file.until, Math.min(next.symbolSince - 1, file.until + ROUND));
}
