import { readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { OWN_FILE_NAME } from "../formats/tardis/own-recordings.js";
import { messageOf } from "../market/errors.js";
import { type Cancel, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { FileIndexer } from "./file-indexer.js";
import { membersFrom } from "./gzip-members.js";
import { expired, type Keep, type StoredPair } from "./keep.js";
import type { IndexedFile, RecordingIndex } from "./recording-index.js";
import { partsOfName } from "./rows.js";

const SWEEP_MS = 10_000;
const PROGRESS_MS = 5000;
/** Bytes of a file between two saves of its index. */
const SAVE_BYTES = 1024 * 1024;
/** Another process that wrote this recently is taken to be running. */
const RUNNING_SECONDS = 60;

interface FoundFile {
  name: string;
  size: number;
  /** Unix seconds. */
  modified: number;
  indexed: IndexedFile | undefined;
}

/** Looks after a folder in the background: indexes the files that the index lacks, and deletes what is not to be kept. */
export class FolderKeeper {
  /** Settles when the sweeps that are under way or asked for are done. */
  sweeping: Promise<void> | undefined;
  /** Bytes of the indexing that is under way. */
  private progress: { done: number; total: number; loggedAt: number } | undefined;
  /** The size at which each file was read as far as it can be, so that a damaged one is not tried at every sweep. */
  private readonly tried = new Map<string, { size: number; generation: number }>();
  private isAskedAgain = false;
  private lastFault = "";
  private stopSweeping: Cancel | undefined;

  constructor(
    private readonly folder: string,
    private readonly index: RecordingIndex,
    private readonly environment: Environment,
    /** Whether this process is writing a file. */
    private readonly isOpen: (name: string) => boolean,
    private readonly keep: Keep | undefined,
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
    this.isAskedAgain = true;
    // It starts after this call returns, as the index may be in the middle of a write.
    this.sweeping ??= Promise.resolve().then(async () => {
      while (this.isAskedAgain && this.stopSweeping) {
        this.isAskedAgain = false;
        await this.sweepOnce().catch((error) => this.complain(messageOf(error)));
      }
      this.sweeping = undefined;
    });
  }

  private complain(fault: string): void {
    if (fault !== this.lastFault) this.environment.log.warn(`Cannot look after ${this.folder}: ${fault}.`);
    this.lastFault = fault;
  }

  private async sweepOnce(): Promise<void> {
    // The index is read before the disk, so that a growing file is never shorter than its index says.
    const indexed = this.indexedFiles();
    const files = await this.deleteExpired(await this.find(indexed));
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

  /** A full disk may keep the index from opening, and must not keep old files from being deleted. */
  private indexedFiles(): Map<string, IndexedFile> {
    try {
      return new Map(this.index.files().map((file) => [file.name, file]));
    } catch (error) {
      this.complain(messageOf(error));
      return new Map();
    }
  }

  /** Our own files, oldest first. */
  private async find(indexed: Map<string, IndexedFile>): Promise<FoundFile[]> {
    const files: FoundFile[] = [];
    for (const name of (await readdir(this.folder)).filter((name) => OWN_FILE_NAME.test(name)).sort()) {
      const stats = await stat(join(this.folder, name)).catch(() => undefined);
      if (stats?.isFile())
        files.push({ name, size: stats.size, modified: stats.mtimeMs / 1000, indexed: indexed.get(name) });
    }
    return files;
  }

  /** Returns the files that remain. */
  private async deleteExpired(files: FoundFile[]): Promise<FoundFile[]> {
    if (!this.keep) return files;
    const now = this.environment.clock.now() / 1000;
    const names = expired(this.keep, this.pairsOf(files, now), now).flatMap((pair) => pair.names);
    for (const name of names) {
      await rm(join(this.folder, name), { force: true });
      this.environment.log.info(`Deleted ${name}, as --keep asks.`);
    }
    return files.filter(({ name }) => !names.includes(name));
  }

  private pairsOf(files: FoundFile[], now: number): StoredPair[] {
    const pairs = new Map<string, StoredPair>();
    const newest = new Map<string, StoredPair>();
    for (const { name, size, modified, indexed } of files) {
      const { writer, layout } = partsOfName(name);
      const stem = name.slice(0, name.indexOf(layout));
      const pair = pairs.get(stem) ?? { names: [], bytes: 0, end: 0, isInUse: false };
      const midnight = Date.parse(name.slice(0, 10)) / 1000 + 86_400;
      pair.names.push(name);
      pair.bytes += size;
      pair.end = Math.max(pair.end, indexed?.size === size ? indexed.until / 1e6 : Math.min(modified, midnight));
      pair.isInUse ||= this.isOpen(name);
      pairs.set(stem, pair);
      newest.set(writer, pair);
    }
    for (const pair of newest.values()) pair.isInUse ||= pair.end > now - RUNNING_SECONDS;
    return [...pairs.values()];
  }

  private needsIndexing({ name, size, indexed }: FoundFile): boolean {
    const tried = this.tried.get(name);
    const wasTried = tried?.size === size && tried.generation === this.index.generation;
    return size > (indexed?.size ?? 0) && !wasTried && !this.isOpen(name);
  }

  private async indexAll(files: FoundFile[]): Promise<void> {
    if (files.length === 0) return;
    const { log } = this.environment;
    const total = files.reduce((sum, { size, indexed }) => sum + size - (indexed?.size ?? 0), 0);
    // The last moments of a killed or a running writer are not worth a message.
    const isNews = files.some(({ indexed }) => !indexed) || total > SAVE_BYTES;
    if (isNews) log.info(`Indexing the recordings in ${this.folder}: ${Math.ceil(total / 1e6)} MB.`);
    this.progress = { done: 0, total, loggedAt: performance.now() };
    try {
      for (const file of files) if (this.stopSweeping) await this.indexFile(file);
      if (isNews && this.stopSweeping) log.info(`The recordings in ${this.folder} are indexed.`);
    } finally {
      this.progress = undefined;
    }
  }

  private async indexFile({ name, size, indexed }: FoundFile): Promise<void> {
    const { generation } = this.index;
    const indexer = FileIndexer.of(this.index, name);
    const start = this.index.startFor(name, indexed ? Number.MAX_SAFE_INTEGER : 0);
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
        await this.advance(Math.max(0, member.end - reached));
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

  private async advance(bytes: number): Promise<void> {
    if (!this.progress) return;
    this.progress.done += bytes;
    if (performance.now() - this.progress.loggedAt < PROGRESS_MS) return;
    this.progress.loggedAt = performance.now();
    this.environment.log.info(`Indexing ${this.folder}: ${this.percentIndexed}%.`);
    // Indexing may take hours, and the disk must not fill meanwhile.
    if (this.keep) await this.deleteExpired(await this.find(this.indexedFiles()));
  }
}
