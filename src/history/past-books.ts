import { partsOfName } from "../formats/tardis/own-recordings.js";
import { BookSide } from "../market/book/book-side.js";
import { ASK, BID } from "../market/book/levels.js";
import type { PastBook } from "../market/contracts/history.js";
import { BookBuilder } from "./book-rows.js";
import type { FileRange, FileReader } from "./file-reader.js";
import type { RecordingIndex } from "./recording-index.js";
import type { SymbolFile } from "./symbol-files.js";
import { type Stretch, stretchAt } from "./timeline.js";

// Times are Unix microseconds, except in a `PastBook`.

type BookAt = Omit<PastBook, "symbol">;

/** The rows from one snapshot up to the next, which give the book at any moment from `since` until before `until`. */
interface Interval extends FileRange {
  since: number;
  until: number;
  /** The rows that give the book at `since` alone. */
  snapshot: FileRange;
}

interface Read {
  file: SymbolFile | undefined;
  range: FileRange;
  times: number[];
}

function copyOf({ levels, status, sourceTime }: BookBuilder, time: number): BookAt {
  const [bids, asks] = [new BookSide(BID), new BookSide(ASK)];
  if (levels) for (const copy of [bids, asks]) copy.adopt(levels.of(copy.side).clone());
  return { time: time / 1e6, bids, asks, ...status, sourceTime: levels && sourceTime && sourceTime / 1e6 };
}

/** Rebuilds books from the nearest snapshots. */
export class PastBooks {
  constructor(
    private readonly index: RecordingIndex,
    private readonly reader: FileReader,
  ) {}

  /**
   * One book for each of the ascending times, which lie within the timeline. With `mayMove`, a time that is further from
   * the one before than the snapshots around it are from each other moves back to the nearest snapshot. The first and
   * the last never move.
   */
  async *at(timeline: Stretch[], times: number[], mayMove = false, signal?: AbortSignal): AsyncGenerator<BookAt> {
    let books: Promise<BookAt[]> | undefined;
    for (const read of this.readsFor(timeline, times, mayMove)) {
      signal?.throwIfAborted();
      // The next range is unpacked on another thread while this one is parsed.
      const following = this.read(read, signal);
      following.catch(() => {}); // A failure is thrown by the `await` below.
      yield* (await books) ?? [];
      books = following;
    }
    yield* (await books) ?? [];
  }

  /** The rows from the last snapshot up to `from`, to the first after `to`. */
  rangeFor(file: SymbolFile, from: number, to: number): FileRange {
    const [{ start, seed, tail }, last] = [this.intervalAt(file, from), this.intervalAt(file, to)];
    const since = tail?.[0]?.time ?? 0;
    return { start, seed, end: last.end, tail: file.tail.filter(({ time }) => time >= since && time < last.until) };
  }

  /** Times within one interval are served by one read. */
  private *readsFor(timeline: Stretch[], times: number[], mayMove: boolean): Generator<Read> {
    for (let at = 0; at < times.length; ) {
      const { file, from, to } = stretchAt(timeline, times[at]);
      const range = file && this.intervalAt(file, times[at]);
      const isMovable = mayMove && at > 0 && at < times.length - 1 && range && range.since >= from;
      if (isMovable && range.until - range.since < times[at] - times[at - 1]) {
        yield { file, range: range.snapshot, times: [range.since] };
        at++;
        continue;
      }
      const first = at;
      while (at < times.length && times[at] < Math.min(to, range?.until ?? to)) at++;
      yield { file, range: range ?? { start: 0, end: 0 }, times: times.slice(first, at) };
    }
  }

  private intervalAt(file: SymbolFile, time: number): Interval {
    const { size, tail } = file;
    const next = tail.findIndex((part) => part.snapshot && part.time > time);
    const [parts, until] = next < 0 ? [tail, file.until + 1] : [tail.slice(0, next), tail[next].time];
    const last = parts.findLastIndex(({ snapshot }) => snapshot);
    if (last >= 0) {
      const snapshot = { start: size, end: size, tail: [parts[last]] };
      return { ...snapshot, tail: parts.slice(last), since: parts[last].time, until, snapshot };
    }
    const [point, following] = [this.index.seekPointFor(file, time), this.index.seekPointAfter(file, time)];
    const begun = { start: point.start, seed: point.seed, since: point.time, snapshot: point };
    if (!following) return { ...begun, end: size, tail: parts, until: next < 0 ? Infinity : until };
    // From format 3 on, a snapshot begins a member, so all earlier rows lie before that.
    const end = partsOfName(file.name).format < 3 ? following.end : following.start;
    return { ...begun, end, until: following.time };
  }

  /** The range is read to its end before any book is given, since only its checksums show that it is not damaged. */
  private async read({ file, range, times }: Read, signal: AbortSignal | undefined): Promise<BookAt[]> {
    const builder = new BookBuilder();
    const books: BookAt[] = [];
    for await (const row of file ? this.reader.bookRows(file, range, signal) : []) {
      while (books.length < times.length && row.next()) {
        while (times[books.length] < row.time) books.push(copyOf(builder, times[books.length]));
        builder.apply(row);
      }
    }
    while (books.length < times.length) books.push(copyOf(builder, times[books.length]));
    return books;
  }
}
