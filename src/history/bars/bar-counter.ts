import { partsOfName, TRADES } from "../../formats/tardis/own-recordings.js";
import { ApiError } from "../../market/errors.js";
import { symbolKey, type TradingHours } from "../../market/instruments/instrument.js";
import { addToMinutes, type TimedBar } from "../../market/tape/candles/bar.js";
import { SerialJob } from "../../runtime/serial-job.js";
import { nextTurn } from "../../runtime/work.js";
import type { Part } from "../parts.js";
import { minuteOf } from "../past-trades.js";
import type { RecordingFolder } from "../recording-folder.js";
import type { IndexedFile } from "../recording-index.js";
import { ANY_ROW, matchRows, microseconds, textInRow, writerOf } from "../rows.js";
import type { BarTables } from "./tables.js";

/** About this many bytes of a file are counted in one step. */
const STEP_BYTES = 256 * 1024;
/** The minutes that are stored in one turn of the event loop. */
const MINUTES_PER_TURN = 100;
/** How many postponed instruments are counted each time, though nobody has asked for their bars. */
const POSTPONED_AT_ONCE = 20;

export interface BarCounterOwner {
  hoursOf(key: string): TradingHours | undefined;
  /** These minutes of an instrument have been stored. */
  counted(key: string, minutes: TimedBar[]): void;
  /** What was postponed of an instrument has been counted, and so have its files. */
  caughtUp(key: string): void;
  failed(error: unknown): void;
}

/**
 * Derives the stored bars from the recorded trades. Each minute that has gained a trade is counted afresh from every
 * file, so the result is the same after a kill, an import or a second server's copy of the same trades.
 */
export class BarCounter {
  /** Counts what the files have gained. */
  readonly files = new SerialJob(() => this.countFiles().catch((error) => this.owner.failed(error)));
  /** Counts the trades of single instruments, without waiting for a fold or for other instruments' files. */
  private readonly recent = new SerialJob(() => this.countRecent().catch((error) => this.owner.failed(error)));
  private readonly changedFiles = new Set<string>();
  private readonly filesUnderWay = new Map<string, Promise<void>>();
  private hasListedFiles = false;
  /** For each symbol's key, the starts of minutes to count besides those that the journals hold. */
  private readonly postponed = new Map<string, Set<number>>();
  private readonly hurried = new Set<string>();
  /** The keys whose bars lack recorded trades that no living tape has. */
  private readonly behind = new Set<string>();
  /** The parts of journals up to which an instrument has been counted. */
  private readonly countedParts = new WeakSet<Part>();
  private keyUnderWay: string | undefined;
  private isRunning = false;

  constructor(
    private readonly folder: RecordingFolder,
    private readonly tables: BarTables,
    private readonly owner: BarCounterOwner,
  ) {}

  start(): void {
    this.isRunning = true;
    this.folder.listeners.add((name) => {
      if (partsOfName(name).layout !== TRADES) return;
      this.changedFiles.add(name);
      void this.files.run();
    });
    void this.files.run();
  }

  async stop(): Promise<void> {
    this.isRunning = false;
    await Promise.all([this.files.pending, this.recent.pending]);
  }

  /** Has every file looked at again, after the stored bars have been lost. */
  checkAll(): void {
    this.hasListedFiles = false;
  }

  /** Notes that an instrument's bars are behind its recorded trades. `minute` is in Unix microseconds. */
  postpone(key: string, minute?: number): void {
    const minutes = this.postponed.get(key) ?? new Set();
    this.postponed.set(key, minute === undefined ? minutes : minutes.add(minute));
  }

  /** Postpones the counting of all that has been recorded of an instrument, and notes whether any of it is uncounted. */
  check(key: string): void {
    this.postpone(key);
    const hasUncountedParts = this.lastParts(key).some((part) => !this.countedParts.has(part));
    if (hasUncountedParts || this.uncountedFiles(key).length > 0) this.behind.add(key);
  }

  /** The running recorder's newest trades do not count here, since the instrument's tape has them. */
  isBehind(key: string): boolean {
    const { recorder } = this.folder;
    return this.behind.has(key) || this.uncountedFiles(key).some((name) => writerOf(name) !== recorder?.writer);
  }

  /** Counts at once what was postponed of an instrument. Undefined if nothing is left to wait for. */
  hurry(key: string): Promise<void> | undefined {
    if (this.postponed.has(key)) this.hurried.add(key);
    return this.hurried.has(key) || key === this.keyUnderWay ? this.recent.run() : undefined;
  }

  /** Call now and then, to go on with whatever has been postponed or has failed. */
  resume(): void {
    if (!this.hasListedFiles || this.changedFiles.size > 0) void this.files.run();
    for (const key of this.behind) if (key !== this.keyUnderWay) this.postpone(key);
    for (const key of this.postponed.keys()) if (this.hurried.size < POSTPONED_AT_ONCE) this.hurried.add(key);
    if (this.hurried.size > 0) void this.recent.run();
  }

  private async countRecent(): Promise<void> {
    const { folder, postponed, hurried } = this;
    for (const key of [...hurried]) {
      if (!this.isRunning) return;
      const minutes = postponed.get(key) ?? new Set();
      postponed.delete(key);
      hurried.delete(key);
      this.keyUnderWay = key;
      try {
        await folder.recorder?.catchUp(Infinity);
        const parts = this.lastParts(key);
        for (const minute of await folder.trades.unfoldedMinutes(key)) minutes.add(minute);
        if (minutes.size > 0) await this.count(new Map([[key, minutes]]));
        // The files come after the journals, because a fold may have moved trades into them meanwhile.
        for (const name of this.uncountedFiles(key).reverse()) await this.countFile(name);
        for (const part of parts) this.countedParts.add(part);
        this.behind.delete(key);
        this.owner.caughtUp(key);
      } finally {
        this.keyUnderWay = undefined;
      }
    }
  }

  private async countFiles(): Promise<void> {
    const { changedFiles } = this;
    if (this.isRunning && !this.hasListedFiles) {
      for (const page of this.folder.index.pagesOfFiles()) {
        for (const { name } of page) if (partsOfName(name).layout === TRADES) changedFiles.add(name);
        await nextTurn();
      }
      this.hasListedFiles = true;
    }
    // The newest files come first, as their bars are the most wanted.
    for (const name of [...changedFiles].sort().reverse()) {
      if (!this.isRunning) return;
      await this.countFile(name);
      await nextTurn();
    }
  }

  private lastParts(key: string): Part[] {
    return this.folder.filesWith(key, TRADES).flatMap(({ tail }) => tail.slice(-1));
  }

  /** Oldest first. A damaged file is left out. */
  private uncountedFiles(key: string): string[] {
    const { hasListedFiles, changedFiles, filesUnderWay } = this;
    if (hasListedFiles && changedFiles.size + filesUnderWay.size === 0) return [];
    const isDue = (name: string) => !hasListedFiles || changedFiles.has(name) || filesUnderWay.has(name);
    const files = this.folder.filesWith(key, TRADES);
    return files.filter(({ name, size }) => isDue(name) && size !== this.countedSize(name)).map(({ name }) => name);
  }

  private countedSize(name: string): number {
    return this.tables.store.all<IndexedFile>("SELECT size FROM counted WHERE name = ?", name)[0]?.size ?? 0;
  }

  /** Counts a file to its end, or waits for the count that is under way. It never rejects. */
  private countFile(name: string): Promise<void> {
    const { changedFiles, filesUnderWay } = this;
    const count = async () => {
      changedFiles.delete(name);
      try {
        while (this.isRunning && (await this.countMoreOf(name)));
      } catch (error) {
        // A damaged file is left until it changes. Any other failure is the store's, and may pass.
        if (!(error instanceof ApiError)) changedFiles.add(name);
        this.owner.failed(error);
      }
    };
    const counting = filesUnderWay.get(name) ?? count().finally(() => filesUnderWay.delete(name));
    filesUnderWay.set(name, counting);
    return counting;
  }

  /** Counts some more of a file of trades. Returns false if nothing was left. */
  private async countMoreOf(name: string): Promise<boolean> {
    const [{ index, reader }, { store }] = [this.folder, this.tables];
    const [file] = index.files([name]);
    const start = this.countedSize(name);
    // A file that comes back is counted again, as it may share its last minute with the file that took its place.
    if (start > (file?.size ?? 0)) store.run("DELETE FROM counted WHERE name = ?", name);
    if (!file || start === file.size) return false;
    if (start > file.size) return true;

    const end = index.blockEnd(file, start + STEP_BYTES);
    const minutes = new Map<string, Set<number>>();
    const ranges = new Map<string, [first: number, last: number]>();
    let arrival: number | undefined;
    for await (const piece of reader.pieces(name, { start, end })) {
      for (const row of matchRows(piece, ANY_ROW)) {
        const [key, time] = [symbolKey(textInRow(row[1])), Number(row[2])];
        const [first, last] = ranges.get(key) ?? [time, time];
        ranges.set(key, [Math.min(first, time), Math.max(last, time)]);
        minutes.set(key, (minutes.get(key) ?? new Set<number>()).add(minuteOf(time)));
        arrival ??= Number(row[3]);
      }
    }
    if (!this.wereSpansStored(name, arrival ?? 0)) for (const [key, range] of ranges) this.inferSpans(name, key, range);
    await this.count(minutes);
    store.run("INSERT OR REPLACE INTO counted VALUES (?, ?)", name, end);
    return true;
  }

  /** Takes the minutes' starts in Unix microseconds, for each symbol's key. */
  private async count(minutes: Map<string, Set<number>>): Promise<void> {
    const { tables, owner } = this;
    const bars = new Map([...minutes.keys()].map((key) => [key, new Map<number, TimedBar>()]));
    await this.folder.trades.inMinutes(minutes, (key, { price, amount, time }) =>
      addToMinutes(bars.get(key) ?? new Map(), time / 1e6, price, amount),
    );
    for (const [key, byStart] of bars) {
      const all = [...byStart.values()];
      for (let at = 0; at < all.length; at += MINUTES_PER_TURN) {
        tables.store.transaction(() => {
          const [head] = tables.heads([key]);
          tables.align(key, head, owner.hoursOf(key));
          tables.putMinutes(key, all.slice(at, at + MINUTES_PER_TURN), head.hours);
          tables.putHeads([[key, head]]);
        });
        await nextTurn();
      }
      owner.counted(key, all);
    }
  }

  /** Whether the file's server was storing the spans that it saw at this time, in Unix microseconds. */
  private wereSpansStored(name: string, time: number): boolean {
    const sql = "SELECT 1 FROM runs WHERE process = ? AND ? BETWEEN since - 0.001 AND until + 2";
    return this.tables.store.all(sql, Number.parseInt(partsOfName(name).writer, 10), time / 1e6).length > 0;
  }

  /** A run is taken to have seen all from an instrument's first trade to its last, but for its book's outages. */
  private inferSpans(name: string, key: string, [first, last]: [number, number]): void {
    const { tables } = this;
    const run = writerOf(name);
    // The run's other files may have been counted before this one, whether they are older or newer.
    const sql = "SELECT max(until) AS until, min(since) AS since FROM spans WHERE symbol = ? AND run = ?";
    const [known] = tables.store.all<{ until: number | null; since: number | null }>(sql, key, run);
    const from = Math.min(first, microseconds(known.until ?? Infinity));
    const until = Math.max(last, microseconds(known.since ?? 0));
    const timeline = this.folder.timeline(key, from, until);
    const seen = timeline.some(({ file }) => file) ? timeline.filter(({ staleReason }) => !staleReason) : timeline;
    for (const { from, to } of seen) tables.putSpan(key, [from / 1e6, Math.min(to, until) / 1e6], run);
  }
}
