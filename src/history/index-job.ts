import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { OWN_FILE_NAME } from "../formats/tardis/own-recordings.js";
import { messageOf } from "../market/errors.js";
import { type Cancel, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { FileIndexer } from "./file-indexer.js";
import { membersFrom } from "./gzip-members.js";
import type { IndexedFile, RecordingIndex } from "./recording-index.js";
import type { RetentionJob, StoredFile } from "./retention-job.js";

const SWEEP_MS = 10_000;
const PROGRESS_MS = 5000;
/** A file's index entries are saved each time that this many of its bytes have been read. */
const SAVE_BYTES = 1024 * 1024;

/**
 * Keeps the index in step with the files on disk, in the background. Each sweep of the folder runs the retention job
 * first, so that no time is spent on indexing a file that is about to be deleted.
 */
export class IndexJob {
  /** Resolves when the running sweep, and any requested meanwhile, have finished. Undefined while idle. */
  sweeping: Promise<void> | undefined;
  /** `done` and `total` are in bytes. Undefined unless files are being indexed. */
  private progress: { done: number; total: number; loggedAt: number } | undefined;
  /** Each file's size when it was last read to its end, so that a damaged one is not read again at every sweep. */
  private readonly tried = new Map<string, { size: number; generation: number }>();
  private isSweepRequested = false;
  private lastWarning = "";
  private stopSweeping: Cancel | undefined;

  constructor(
    private readonly folder: string,
    private readonly index: RecordingIndex,
    private readonly environment: Environment,
    /** Whether this process is writing a file. */
    private readonly isOpen: (name: string) => boolean,
    private readonly retention: RetentionJob | undefined,
  ) {}

  /** Undefined unless files are being indexed. */
  get percentIndexed(): number | undefined {
    return this.progress && Math.min(99, Math.floor((100 * this.progress.done) / this.progress.total));
  }

  start(): void {
    this.stopSweeping = every(this.environment.clock, SWEEP_MS, () => this.sweep());
    this.sweep();
  }

  async stop(): Promise<void> {
    this.stopSweeping?.();
    this.stopSweeping = undefined;
    await this.sweeping;
  }

  sweep(): void {
    this.isSweepRequested = true;
    // The sweep starts after this call returns, because the caller may be in the middle of a write to the index.
    this.sweeping ??= Promise.resolve().then(async () => {
      while (this.isSweepRequested && this.stopSweeping) {
        this.isSweepRequested = false;
        await this.sweepOnce().catch((error) => this.warnOnce(messageOf(error)));
      }
      this.sweeping = undefined;
    });
  }

  private warnOnce(cause: string): void {
    if (cause !== this.lastWarning) this.environment.log.warn(`Cannot look after ${this.folder}: ${cause}.`);
    this.lastWarning = cause;
  }

  private async sweepOnce(): Promise<void> {
    // The index is read before the disk, so that a growing file is never shorter than its index says.
    const indexed = this.indexedFiles();
    const found = await this.listFiles(indexed);
    const files = (await this.retention?.run(found)) ?? found;
    for (const file of files) {
      if (file.size < (file.indexed?.size ?? 0)) file.indexed = undefined;
      else indexed.delete(file.name);
    }
    for (const name of indexed.keys()) {
      this.index.forget(name);
      this.tried.delete(name);
    }
    await this.indexAll(files.filter((file) => this.needsIndexing(file)).reverse());
  }

  /** Empty if the index cannot be read, as on a full disk, because old files must still be deleted then. */
  private indexedFiles(): Map<string, IndexedFile> {
    try {
      return new Map(this.index.files().map((file) => [file.name, file]));
    } catch (error) {
      this.warnOnce(messageOf(error));
      return new Map();
    }
  }

  /** Lists the files that depthcast wrote, oldest first. */
  private async listFiles(indexed: Map<string, IndexedFile>): Promise<StoredFile[]> {
    const files: StoredFile[] = [];
    for (const name of (await readdir(this.folder)).filter((name) => OWN_FILE_NAME.test(name)).sort()) {
      const isOpen = this.isOpen(name);
      const stats = await stat(join(this.folder, name)).catch(() => undefined);
      if (stats?.isFile())
        files.push({ name, size: stats.size, modified: stats.mtimeMs / 1000, indexed: indexed.get(name), isOpen });
    }
    return files;
  }

  private needsIndexing({ name, size, indexed, isOpen }: StoredFile): boolean {
    const tried = this.tried.get(name);
    const wasTried = tried?.size === size && tried.generation === this.index.generation;
    return size > (indexed?.size ?? 0) && !wasTried && !isOpen;
  }

  private async indexAll(files: StoredFile[]): Promise<void> {
    if (files.length === 0) return;
    const { log } = this.environment;
    const total = files.reduce((sum, { size, indexed }) => sum + size - (indexed?.size ?? 0), 0);
    // Catching up on the last few rows of a killed or running writer is routine, and is not logged.
    const isLogged = files.some(({ indexed }) => !indexed) || total > SAVE_BYTES;
    if (isLogged) log.info(`Indexing the recordings in ${this.folder}: ${Math.ceil(total / 1e6)} MB.`);
    this.progress = { done: 0, total, loggedAt: performance.now() };
    try {
      for (const file of files) if (this.stopSweeping) await this.indexFile(file);
      if (isLogged && this.stopSweeping) log.info(`The recordings in ${this.folder} are indexed.`);
    } finally {
      this.progress = undefined;
    }
  }

  private async indexFile({ name, size, indexed }: StoredFile): Promise<void> {
    const { generation } = this.index;
    const indexer = FileIndexer.of(this.index, name);
    const start = this.index.seekPointFor(name, indexed ? Number.MAX_SAFE_INTEGER : 0);
    await indexer.resume(start);
    const members = membersFrom(join(this.folder, name), start.start);
    let [saved, reached] = [start.start, indexed?.size ?? 0];
    const warn = (error: unknown) =>
      void this.environment.log.warn(`${name} cannot be read past byte ${reached}: ${messageOf(error)}.`);
    try {
      while (this.stopSweeping) {
        const member = (await members.next().catch(warn))?.value;
        if (!member) break;
        await indexer.add(member);
        await this.reportProgress(Math.max(0, member.end - reached));
        reached = Math.max(reached, member.end);
        if (member.end - saved < SAVE_BYTES) continue;
        indexer.save();
        saved = member.end;
      }
    } finally {
      await members.return(undefined);
    }
    indexer.save();
    this.tried.set(name, { size, generation });
  }

  private async reportProgress(bytes: number): Promise<void> {
    if (!this.progress) return;
    this.progress.done += bytes;
    if (performance.now() - this.progress.loggedAt < PROGRESS_MS) return;
    this.progress.loggedAt = performance.now();
    this.environment.log.info(`Indexing ${this.folder}: ${this.percentIndexed}%.`);
    // Indexing may take hours, and the disk must not fill meanwhile.
    await this.retention?.run(await this.listFiles(this.indexedFiles()));
  }
}
