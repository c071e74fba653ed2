import { join } from "node:path";
import { DAY_SECONDS } from "../market/instruments/instrument.js";
import { FileIndexer } from "./file-indexer.js";
import { GzipLog } from "./gzip-log.js";
import type { RecordingIndex } from "./recording-index.js";
import { BOOKS, fileName, HEADERS, type Layout, TRADES } from "./rows.js";

const DAY_MICROSECONDS = DAY_SECONDS * 1e6;

/** A file of books and a file of trades, begun together. Each book starts with a snapshot in it. */
export class FilePair {
  readonly books: GzipLog;
  readonly trades: GzipLog;
  readonly names: string[] = [];
  /** The next UTC midnight, at which the recorder starts a new pair. */
  readonly midnight: number;
  /** Set when rows have begun to go to the next pair. */
  endedAt: number | undefined;
  private readonly generation: number;
  private readonly indexers = new Map<GzipLog, FileIndexer>();

  /** Times are Unix microseconds. */
  constructor(
    folder: string,
    readonly start: number,
    writer: string,
    private readonly index: RecordingIndex,
  ) {
    this.generation = index.generation;
    const open = (layout: Layout) => {
      const name = fileName(start, writer, layout);
      const log = new GzipLog(join(folder, name), HEADERS[layout]);
      this.names.push(name);
      this.indexers.set(log, FileIndexer.of(index, name));
      return log;
    };
    this.books = open(BOOKS);
    this.trades = open(TRADES);
    this.midnight = (Math.floor(start / DAY_MICROSECONDS) + 1) * DAY_MICROSECONDS;
  }

  /** False once the index has been lost. The files must then be closed, to be indexed from their start. */
  get isIndexed(): boolean {
    return this.generation === this.index.generation;
  }

  get size(): number {
    return this.books.size + this.trades.size;
  }

  get waitingBytes(): number {
    return this.books.waitingBytes + this.trades.waitingBytes;
  }

  async write(): Promise<void> {
    for (const [log, indexer] of this.indexers) for await (const member of log.flush()) await indexer.add(member);
  }

  /** Saves the index entries of what has been written, and marks the files as complete up to this time. */
  saveIndex(until: number): void {
    for (const indexer of this.indexers.values()) indexer.save(until);
  }

  async close(): Promise<void> {
    await Promise.all([this.books.close(), this.trades.close()]);
  }
}
