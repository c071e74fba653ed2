import { randomUUID } from "node:crypto";
import { mkdir, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { messageOf } from "../../market/errors.js";
import { marketDay, type TradingHours } from "../../market/instruments/instrument.js";
import type { Environment } from "../../runtime/environment.js";

const TIMEOUT_MS = 120_000;

export interface Download {
  url: string;
  headers?: Record<string, string>;
}

/** When a market's lists are new. */
export interface ListSchedule {
  /** The market's hours. Their time zone decides when a new day begins. */
  hours: TradingHours;
  /** Seconds after local midnight by which the day's list is out. A copy from earlier may be yesterday's list. */
  publishedBy: number;
}

/**
 * A broker's list, which is due after midnight and again once the day's is published. A download replaces the cached
 * copy only if it reads well.
 */
export class DailyDownload<Content> {
  /** Unix milliseconds at which the copy in use was downloaded. */
  fetchedAt: number | undefined;
  /** Why the last download failed; undefined if it worked. */
  failure: string | undefined;
  private readonly aborter = new AbortController();

  constructor(
    /** Called at each attempt, as the address may hold the date and the headers a new token. */
    private readonly request: () => Download,
    private readonly schedule: ListSchedule,
    private readonly cachePath: string,
    private readonly read: (path: string) => Promise<Content>,
    private readonly environment: Environment,
  ) {}

  /** Today's list, or else the last good one. */
  async load(): Promise<Content> {
    const cached = await stat(this.cachePath).catch(() => undefined);
    if (cached && this.isCurrent(cached.mtimeMs)) {
      const content = await this.readCache(cached.mtimeMs).catch(() => undefined);
      if (content) return content;
    }
    try {
      return await this.download();
    } catch (error) {
      if (!cached) throw new Error(`${messageOf(error)}. Give a copy with --instruments FILE.`);
      this.environment.log.warn(`${messageOf(error)}. Using the copy of ${cached.mtime.toISOString()}.`);
      return this.readCache(cached.mtimeMs);
    }
  }

  get isDue(): boolean {
    return this.fetchedAt === undefined || this.failure !== undefined || !this.isCurrent(this.fetchedAt);
  }

  stop(): void {
    this.aborter.abort();
  }

  async download(): Promise<Content> {
    const partial = `${this.cachePath}.${randomUUID()}`;
    const now = this.environment.clock.now();
    const { url, headers = {} } = this.request();
    try {
      // Check the headers here, because fetch's own error would quote the secret.
      if (!/^[ -~]*$/.test(Object.values(headers).join()))
        throw new Error("a secret holds a character that no header may");
      const signal = AbortSignal.any([this.aborter.signal, AbortSignal.timeout(TIMEOUT_MS)]);
      const response = await fetch(url, { signal, headers });
      if (!response.ok || !response.body) throw new Error(`HTTP ${response.status}`);
      await mkdir(dirname(partial), { recursive: true });
      await writeFile(partial, response.body);
      const content = await this.read(partial);
      await utimes(partial, now / 1000, now / 1000);
      await rename(partial, this.cachePath);
      [this.fetchedAt, this.failure] = [now, undefined];
      return content;
    } catch (error) {
      await rm(partial, { force: true }).catch(() => {});
      const cause = messageOf((error as Error).cause ?? error).replaceAll(partial, "the file");
      this.failure = `Cannot download ${url}: ${cause}`;
      throw new Error(this.failure);
    }
  }

  private async readCache(fetchedAt: number): Promise<Content> {
    const content = await this.read(this.cachePath);
    this.fetchedAt = fetchedAt;
    return content;
  }

  /** True if neither midnight nor the hour of publication lies between then and now. */
  private isCurrent(fetchedAt: number): boolean {
    const { hours, publishedBy } = this.schedule;
    const [then, now] = [fetchedAt / 1000, this.environment.clock.now() / 1000];
    return [0, publishedBy].every((start) => marketDay(then - start, hours) === marketDay(now - start, hours));
  }
}
