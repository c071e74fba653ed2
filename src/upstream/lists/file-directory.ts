import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import { type Cancel, elapsedMs, every, systemClock } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import type { Log } from "../../runtime/log.js";
import { type Work, WorkQueue } from "../../runtime/work.js";
import type { UpstreamOptions } from "../pooled-source.js";
import { redirect } from "../reconnecting-socket.js";
import { DailyDownload, type Download, type ListSchedule } from "./daily-download.js";
import type { Directory, DirectoryOwner, ListReport } from "./directory.js";

const CHECK_MS = 15 * 60_000;
/** An unknown name starts a download only this long after the last one. The wait doubles each time, as lists are large. */
const FIRST_MISS_WAIT_MS = 5 * 60_000;
const LONGEST_MISS_WAIT_MS = 60 * 60_000;
const INSTRUMENTS_PER_STEP = 500;

/** A broker's published list. */
export interface ListFiles<I extends Instrument> extends ListSchedule {
  /** The list's downloads, by the file names of their cached copies. Only the first is needed to start. */
  parts: Record<string, () => Download>;
  /** Reads one of the list's files. Rejects with the file and the cause. */
  read(path: string, log: Log): Promise<Catalog<I>>;
  /** Called with each new catalog, to add instruments that the files lack. */
  extend?(catalog: Catalog<I>): void;
  /** Prepares the `findByAlias` of each new catalog, before that is used. */
  allowIds?(catalog: Catalog<I>): Work;
}

/** One file of a list. */
interface Part<I extends Instrument> {
  name: string;
  /** Absent while a download has never worked. */
  catalog?: Catalog<I> | undefined;
  /** Unix milliseconds at which the user's own file was saved. */
  savedAt?: number;
  download?: DailyDownload<Catalog<I>>;
}

/** Instruments from the user's copy of a list, or else from a daily download. */
export class FileDirectory<I extends Instrument> implements Directory<I> {
  catalog = new Catalog<I>();
  private readonly parts: Part<I>[] = [];
  private readonly joins = new WorkQueue(systemClock);
  private owner: DirectoryOwner | undefined;
  private stopChecking: Cancel | undefined;
  private isRefreshing = false;
  /** When downloads last began, in elapsed milliseconds. */
  private triedAt = 0;
  private missWaitMs = FIRST_MISS_WAIT_MS;

  constructor(
    private readonly files: ListFiles<I>,
    private readonly options: UpstreamOptions,
    private readonly environment: Environment,
  ) {}

  get report(): ListReport {
    const report: ListReport = { rows: 0, skipped: 0, failedParts: [] };
    for (const { name, catalog, savedAt, download } of this.parts) {
      report.rows += catalog?.rows.all ?? 0;
      report.skipped += catalog?.rows.skipped ?? 0;
      const fetchedAt = download?.fetchedAt ?? savedAt;
      if (fetchedAt !== undefined) report.fetchedAt = Math.min(fetchedAt, report.fetchedAt ?? Infinity);
      if (download?.failure) report.failedParts.push({ part: name, cause: download.failure, hasCopy: !!catalog });
    }
    return report;
  }

  async start(owner: DirectoryOwner): Promise<void> {
    const { instruments } = this.options;
    this.parts.length = 0;
    this.owner = owner;
    this.triedAt = elapsedMs(this.environment.clock);
    try {
      await (instruments ? this.readCopies(instruments) : this.loadDownloads());
    } catch (error) {
      this.stop();
      throw error;
    }
    await this.joins.run(this.join());
    if (this.owner && !instruments)
      this.stopChecking = every(this.environment.clock, CHECK_MS, () => this.refreshDue());
  }

  stop(): void {
    this.owner = undefined;
    this.stopChecking?.();
    for (const { download } of this.parts) download?.stop();
  }

  /** The broker may have listed the name since the last download. */
  missed(): void {
    if (!this.stopChecking || this.isRefreshing) return;
    if (elapsedMs(this.environment.clock) - this.triedAt < this.missWaitMs) return;
    this.missWaitMs = Math.min(2 * this.missWaitMs, LONGEST_MISS_WAIT_MS);
    void this.refresh(this.parts);
  }

  private async readCopies(paths: string): Promise<void> {
    for (const name of existsSync(paths) ? [paths] : paths.split(",")) {
      const catalog = await this.files.read(name, this.environment.log);
      this.parts.push({ name, catalog, savedAt: (await stat(name)).mtimeMs });
    }
  }

  private async loadDownloads(): Promise<void> {
    const { files, environment } = this;
    const { upstream, cacheDir } = this.options;
    const read = (path: string) => files.read(path, environment.log);
    for (const [name, describe] of Object.entries(files.parts)) {
      if (!this.owner) return;
      const request = () => ({ ...describe(), url: redirect(describe().url, upstream?.replace(/^ws/, "http")) });
      const cachePath = join(cacheDir, name.replace(".", `-${new URL(request().url).hostname.replace(/\W/g, "-")}.`));
      const download = new DailyDownload(request, files, cachePath, read, environment);
      const part: Part<I> = { name, download };
      this.parts.push(part);
      part.catalog = await download.load().catch((error) => {
        if (part === this.parts[0]) throw error;
        environment.log.warn(`${messageOf(error)} Going on without that part of the list.`);
        return undefined;
      });
    }
  }

  private refreshDue(): void {
    const due = this.parts.filter(({ download }) => download?.isDue);
    if (due.length === 0 || this.isRefreshing) return;
    // A part that keeps failing is always due, and must not lift the ration on the others.
    if (due.some(({ download }) => !download?.failure)) this.missWaitMs = FIRST_MISS_WAIT_MS;
    void this.refresh(due);
  }

  private async refresh(parts: Part<I>[]): Promise<void> {
    const { clock, log } = this.environment;
    this.isRefreshing = true;
    if (parts.length === this.parts.length) this.triedAt = elapsedMs(clock);
    for (const part of parts) {
      try {
        part.catalog = await part.download?.download();
        await this.joins.run(this.join());
        this.owner?.changed();
      } catch (error) {
        if (this.owner) log.warn(`${messageOf(error)}. Keeping the last list.`);
      }
    }
    this.isRefreshing = false;
  }

  private *join(): Work {
    const parts = this.parts.flatMap(({ catalog }) => catalog ?? []);
    const catalog = parts.length === 1 ? parts[0] : new Catalog<I>();
    for (const part of parts.length === 1 ? [] : parts) {
      for (const instrument of part.all()) {
        catalog.add(instrument);
        if (catalog.revision % INSTRUMENTS_PER_STEP === 0) yield;
      }
      for (const [alias, symbol] of part.aliases()) {
        catalog.addAlias(alias, symbol);
        if (catalog.revision % INSTRUMENTS_PER_STEP === 0) yield;
      }
    }
    this.files.extend?.(catalog);
    if (this.files.allowIds) yield* this.files.allowIds(catalog);
    this.catalog = catalog;
  }
}
