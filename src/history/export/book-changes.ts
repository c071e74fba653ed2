import { ASK, BID, differences, type Side } from "../../market/book/levels.js";
import { StagingBook } from "../../market/book/staging-book.js";
import type { Decimal } from "../../market/decimal.js";
import { BookBuilder, type BookRow } from "../book-rows.js";
import type { RecordingFolder } from "../recording-folder.js";
import type { SymbolFile } from "../symbol-files.js";
import type { Stretch } from "../timeline.js";

// Times are Unix microseconds.

export interface LevelRow {
  sourceTime: number;
  time: number;
  isSnapshot: boolean;
  side: Side;
  price: number;
  amount: Decimal;
}

const copyOf = ({ sourceTime, time, isSnapshot, side, price, amount }: BookRow): LevelRow => ({
  sourceTime,
  time,
  isSnapshot,
  side,
  price,
  amount,
});

/**
 * Turns a book's files into one opening snapshot and then only changes. Recorded changes are passed on as they are. Each
 * later snapshot, and each switch to another file, becomes the changes that lead to it.
 */
export class BookChanges {
  /** The book as a reader of the rows so far has it. Undefined before the opening snapshot. */
  private written: StagingBook | undefined;

  constructor(
    private readonly folder: RecordingFolder,
    private readonly write: (row: LevelRow) => void,
  ) {}

  /** Yields the time that it has reached, after each piece of a file. */
  async *run(timeline: Stretch[], signal: AbortSignal): AsyncGenerator<number> {
    for (let at = 0; at < timeline.length; at++) {
      const { file, from } = timeline[at];
      while (at + 1 < timeline.length && timeline[at + 1].file === file) at++;
      if (file) yield* this.readFile(file, from, timeline[at].to, signal);
    }
  }

  private async *readFile(file: SymbolFile, from: number, to: number, signal: AbortSignal): AsyncGenerator<number> {
    const { reader, books } = this.folder;
    const builder = new BookBuilder();
    let message: LevelRow[] = [];
    let hasBegun = false;
    /** Called between two messages, with the time of the second. */
    const endMessage = (next: number) => {
      if (hasBegun) this.writeMessage(message, builder);
      else if (next > from) this.writeBook(builder, from, message[0]?.time === from ? message : []);
      hasBegun = next > from;
      message = [];
    };
    for await (const row of reader.bookRows(file, books.rangeFor(file, from, to - 1), signal)) {
      while (row.next() && row.time < to) {
        if (row.time !== message[0]?.time) endMessage(row.time);
        builder.apply(row);
        message.push(copyOf(row));
      }
      yield Math.max(from, Math.min(row.time, to));
    }
    endMessage(to);
  }

  private writeMessage(rows: LevelRow[], builder: BookBuilder): void {
    const { written } = this;
    const first = rows.findIndex(({ isSnapshot }) => isSnapshot);
    // The two rows before a snapshot are its marks.
    for (const row of written ? rows.slice(0, first < 0 ? rows.length : Math.max(0, first - 2)) : []) {
      written?.set(row.side, row.price, row.amount);
      this.write(row);
    }
    if (rows.length > 0 && (first >= 0 || !written)) this.writeBook(builder, rows[0].time, rows);
  }

  /** Writes what makes the reader's book equal to the builder's. `rows` is the message of that time, if there is one. */
  private writeBook({ levels, sourceTime }: BookBuilder, time: number, rows: LevelRow[]): void {
    const { written } = this;
    // A snapshot with no rows cannot be written, so an empty book waits for its first level.
    if (!levels || (!written && levels.bids.size + levels.asks.size === 0)) return;
    const recorded = written ? [] : rows.filter(({ isSnapshot, amount }) => isSnapshot && amount !== 0);
    for (const row of recorded) this.write(row);
    this.written = new StagingBook();
    for (const side of [ASK, BID] as const) {
      const now = levels.of(side).clone();
      const changes = recorded.length > 0 ? [] : differences((written ?? this.written).of(side), now);
      for (let at = 0; at < changes.length; at += 3) {
        const [price, amount] = [(changes[at] as number) * side + 0, changes[at + 2]];
        this.write({ sourceTime: sourceTime ?? time, time, isSnapshot: !written, side, price, amount });
      }
      this.written[side === BID ? "bids" : "asks"] = now.clone();
    }
  }
}
