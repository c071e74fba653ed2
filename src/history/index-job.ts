import { opendir, stat } from "node:fs/promises";
import { join } from "node:path";
import { isOwnName, partsOfName } from "../formats/tardis/own-recordings.js";
import { messageOf } from "../market/errors.js";
import type { Log } from "../runtime/log.js";
import { SerialJob } from "../runtime/serial-job.js";
import { nextTurn } from "../runtime/work.js";
import { FileIndexer } from "./file-indexer.js";
import { membersFrom } from "./gzip-members.js";
import type { IndexedFile, RecordingIndex } from "./recording-index.js";
import type { RetentionJob, StoredFile } from "./retention-job.js";
import { END_OF_TIME, nextMidnight } from "./rows.js";

const PROGRESS_MS = 5000;
/** A file's index entries are saved each time that this many of its bytes have been read. */
const SAVE_BYTES = 1024 * 1024;
/** A month of a large market is 60,000 files, so a sweep looks at only this many of those that have not changed lately. */
const FILES_PER_SWEEP = 1000;
const FILES_AT_ONCE = 100;
/** A file or folder that changed within this many milliseconds is looked at in every sweep. */
const RECENT_MS = 120_000;

export interface IndexJobOwner {
  /** If given, the other files are left alone. */
  readonly isWanted?: ((name: string) => boolean) | undefined;
  /** Called at the start of each sweep. */
  sweeping(): Promise<void>;
  indexed(name: string): void;
  /** These files have gone, or have been cut short. */
  lost(names: string[]): Promise<void>;
}

interface KnownFile extends StoredFile {
  modifiedMs: number;
  indexedSize: number;
}

/**
 * Keeps the index in step with the files on disk, in the background. Each sweep of the folder runs the retention job
 * first, so that no time is spent on indexing a file that is about to be deleted.
 */
export class IndexJob {
  readonly sweeps = new SerialJob(() => this.sweep().catch((error) => this.warnOnce(messageOf(error))));
  /** `done` and `total` are in bytes. Undefined unless files are being indexed. */
  private progress: { done: number; total: number; loggedAt: number } | undefined;
  /** The file that was looked at longest ago comes first. */
  private readonly known = new Map<string, KnownFile>();
  /** The files to look at in the next sweep, whether or not the folder lists them. */
  private readonly due = new Set<string>();
  /** The size of each file that could not be indexed to its end, so that it is not read again at every sweep. */
  private readonly damaged = new Map<string, number>();
  private hasReadIndex = false;
  private listedAtMs = 0;
  private lastWarning = "";
  private isStopped = false;

  constructor(
    private readonly folder: string,
    private readonly index: RecordingIndex,
    private readonly log: Log,
    private readonly owner: IndexJobOwner,
    private readonly retention: RetentionJob | undefined,
  ) {}

  /** Undefined unless files are being indexed. */
  get percentIndexed(): number | undefined {
    return this.progress && Math.min(99, Math.floor((100 * this.progress.done) / this.progress.total));
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    await this.sweeps.pending;
  }

  /** Has the next sweep look at a file, which may have changed or gone. */
  check(name: string): void {
    this.due.add(name);
  }

  /** Stores the entries of a file that this process has just written to. If that fails, a sweep indexes it instead. */
  save(indexer: FileIndexer): void {
    let isSaved = false;
    this.check(indexer.name);
    try {
      isSaved = indexer.save();
    } catch (error) {
      this.log.debug(`The index falls behind ${indexer.name}: ${messageOf(error)}.`);
    }
    if (isSaved) this.owner.indexed(indexer.name);
    else void this.sweeps.run();
  }

  /** Starts afresh, after the index has been lost. */
  restart(): void {
    this.hasReadIndex = false;
    void this.sweeps.run();
  }

  /** Indexes a file up to its last whole member, and returns the indexer, to which more can be added. */
  async indexFile(name: string, mayStop = false): Promise<FileIndexer> {
    const { index } = this;
    const indexer = FileIndexer.of(index, name);
    const start = index.seekPointFor({ name, size: END_OF_TIME }, END_OF_TIME);
    await indexer.resume(start);
    const members = membersFrom(join(this.folder, name), start.start);
    let saved = start.start;
    const warn = (error: unknown) =>
      void this.log.warn(`${name} cannot be read past byte ${indexer.size}: ${messageOf(error)}.`);
    try {
      while (!(mayStop && this.isStopped)) {
        const member = (await members.next().catch(warn))?.value;
        if (!member) break;
        await indexer.add(member);
        if (mayStop) await this.reportProgress(member.end - member.start);
        if (member.end - saved < SAVE_BYTES) continue;
        indexer.save();
        saved = member.end;
      }
    } finally {
      await members.return(undefined);
    }
    indexer.save(partsOfName(name).format === 2 ? await index.untilInFirstIndex(name, indexer.size) : 0);
    this.owner.indexed(name);
    return indexer;
  }

  private warnOnce(cause: string): void {
    if (cause !== this.lastWarning) this.log.warn(`Cannot look after ${this.folder}: ${cause}.`);
    this.lastWarning = cause;
  }

  private async sweep(): Promise<void> {
    if (this.isStopped) return;
    await this.owner.sweeping();
    // Old files must be deleted even while the index cannot be used, as on a full disk.
    await this.readIndex().catch((error) => {
      this.hasReadIndex = false;
      this.warnOnce(messageOf(error));
    });
    await this.update();
    const behind = [...this.known.values()].filter(
      ({ name, size, indexedSize }) => size > indexedSize && size !== this.damaged.get(name),
    );
    await this.indexAll(behind.sort((a, b) => (a.name < b.name ? 1 : -1)));
  }

  private async readIndex(): Promise<void> {
    this.index.check();
    if (this.hasReadIndex) return;
    this.hasReadIndex = true;
    for (const name of this.known.keys()) this.due.add(name);
    this.damaged.clear();
    for (const page of this.index.pagesOfFiles()) {
      for (const { name } of page) this.due.add(name);
      await nextTurn();
    }
  }

  /** Brings `known` up to date, and takes out of the index what has gone or is past keeping. */
  private async update(): Promise<void> {
    const { known, due, owner } = this;
    await this.listFolder();
    let left = FILES_PER_SWEEP;
    const recently = Date.now() - RECENT_MS;
    for (const { name, modifiedMs } of known.values()) if (left-- > 0 || modifiedMs > recently) due.add(name);
    const names = [...due].filter((name) => owner.isWanted?.(name) ?? true);
    due.clear();
    const lost: string[] = [];
    for (let at = 0; at < names.length; at += FILES_AT_ONCE)
      lost.push(...(await this.lookAt(names.slice(at, at + FILES_AT_ONCE))));
    for (const name of (await this.retention?.run([...known.values()])) ?? []) {
      known.delete(name);
      lost.push(name);
    }
    try {
      for (const name of lost) {
        this.index.forget(name);
        this.damaged.delete(name);
        await nextTurn();
      }
    } catch (error) {
      for (const name of lost) due.add(name);
      throw error;
    } finally {
      if (lost.length > 0) await owner.lost(lost);
    }
  }

  /** Makes due the files that have come or gone. */
  private async listFolder(): Promise<void> {
    const [startedAtMs, stats] = [Date.now(), await stat(this.folder).catch(() => undefined)];
    if (stats && stats.ctimeMs < this.listedAtMs - RECENT_MS && this.listedAtMs <= startedAtMs) return;
    const unlisted = new Set(this.known.keys());
    for await (const { name } of stats ? await opendir(this.folder, { bufferSize: 512 }) : [])
      if (!unlisted.delete(name) && isOwnName(name)) this.due.add(name);
    for (const name of unlisted) this.due.add(name);
    this.listedAtMs = startedAtMs;
  }

  /** Returns those of the files that have gone, or are shorter than the index says. */
  private async lookAt(names: string[]): Promise<string[]> {
    // The index is read before the disk, so that a growing file is never shorter than its index says.
    const indexed = this.indexedFiles(names);
    const found = await Promise.all(names.map((name) => stat(join(this.folder, name)).catch(() => undefined)));
    return names.filter((name, at) => {
      const [stats, entry] = [found[at], indexed.get(name)];
      this.known.delete(name);
      if (!stats?.isFile()) return true;
      const { size, mtimeMs } = stats;
      const isCut = size < (entry?.size ?? 0);
      const midnight = nextMidnight(partsOfName(name).start * 1e6) / 1e6;
      const end = entry?.size === size ? entry.until / 1e6 : Math.min(mtimeMs / 1000, midnight);
      this.known.set(name, { name, size, end, modifiedMs: mtimeMs, indexedSize: isCut ? 0 : (entry?.size ?? 0) });
      return isCut;
    });
  }

  private indexedFiles(names: string[]): Map<string, IndexedFile> {
    try {
      return new Map(this.index.files(names).map((file) => [file.name, file]));
    } catch (error) {
      this.warnOnce(messageOf(error));
      return new Map();
    }
  }

  private async indexAll(files: KnownFile[]): Promise<void> {
    if (files.length === 0) return;
    const total = files.reduce((sum, { size, indexedSize }) => sum + size - indexedSize, 0);
    // Catching up on the last few rows of a killed or running writer is routine, and is not logged.
    const isLogged = files.some(({ indexedSize }) => indexedSize === 0) || total > SAVE_BYTES;
    if (isLogged) this.log.info(`Indexing the recordings in ${this.folder}: ${Math.ceil(total / 1e6)} MB.`);
    this.progress = { done: 0, total, loggedAt: performance.now() };
    try {
      for (const { name, size } of files) {
        if (this.isStopped) return;
        if (!this.known.has(name)) continue;
        if ((await this.indexFile(name, true)).size < size) this.damaged.set(name, size);
        this.check(name);
      }
      if (isLogged) this.log.info(`The recordings in ${this.folder} are indexed.`);
    } finally {
      this.progress = undefined;
    }
  }

  private async reportProgress(bytes: number): Promise<void> {
    if (!this.progress) return;
    this.progress.done += bytes;
    if (performance.now() - this.progress.loggedAt < PROGRESS_MS) return;
    this.progress.loggedAt = performance.now();
    this.log.info(`Indexing ${this.folder}: ${this.percentIndexed}%.`);
    // Indexing may take hours, and the disk must not fill meanwhile.
    await this.update();
  }
}
