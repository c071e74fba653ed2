import { randomUUID } from "node:crypto";
import { mkdir, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { marketDay, type TradingHours } from "../../market/instruments/instrument.js";
import { messageOf } from "../../market/refusal.js";
import type { Environment } from "../../runtime/environment.js";

const TIMEOUT_MS = 120_000;

export interface Download {
  url: string;
  headers?: Record<string, string>;
}

/** A broker's list, downloaded once a day. A download replaces the cached copy only if it reads well. */
export class DailyDownload<Content> {
  private readonly aborter = new AbortController();
  private loadedDay: number | undefined;

  constructor(
    /** Called at each attempt, as the address may hold the date and the headers a new token. */
    private readonly request: () => Download,
    /** The market's hours. Their time zone decides when a new day begins. */
    private readonly hours: TradingHours,
    private readonly cachePath: string,
    private readonly read: (path: string) => Promise<Content>,
    private readonly environment: Environment,
  ) {}

  /** Today's list, or else the last good one. */
  async load(): Promise<Content> {
    const cached = await stat(this.cachePath).catch(() => undefined);
    const today = this.dayOf(this.environment.clock.now());
    if (cached && this.dayOf(cached.mtimeMs) === today) {
      const content = await this.read(this.cachePath).catch(() => undefined);
      this.loadedDay = today;
      if (content) return content;
    }
    try {
      return await this.download();
    } catch (error) {
      if (!cached) throw new Error(`${messageOf(error)}. Give a copy with --instruments FILE.`);
      this.environment.log.warn(`${messageOf(error)}. Using the copy of ${cached.mtime.toISOString()}.`);
      return this.read(this.cachePath);
    }
  }

  /** Downloads today's list. Undefined if it has been loaded already. */
  async refresh(): Promise<Content | undefined> {
    return this.loadedDay === this.dayOf(this.environment.clock.now()) ? undefined : this.download();
  }

  stop(): void {
    this.aborter.abort();
  }

  private async download(): Promise<Content> {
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
      this.loadedDay = this.dayOf(now);
      return content;
    } catch (error) {
      await rm(partial, { force: true }).catch(() => {});
      throw new Error(`Cannot download ${url}: ${messageOf((error as Error).cause ?? error)}`);
    }
  }

  private dayOf(ms: number): number {
    return marketDay(ms / 1000, this.hours);
  }
}
