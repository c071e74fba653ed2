import { existsSync } from "node:fs";
import { join } from "node:path";
import { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument, TradingHours } from "../../market/instruments/instrument.js";
import { messageOf } from "../../market/refusal.js";
import { type Cancel, every, systemClock } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import type { Log } from "../../runtime/log.js";
import { type Work, WorkQueue } from "../../runtime/work.js";
import { redirect } from "../link.js";
import type { UpstreamOptions } from "../pooled-source.js";
import { DailyDownload, type Download } from "./daily-download.js";
import type { Directory, DirectoryOwner } from "./directory.js";

const REFRESH_MS = 15 * 60_000;
const INSTRUMENTS_PER_STEP = 500;

/** A broker's published list. */
export interface ListFiles<I extends Instrument> {
  /** The list's downloads, by the file names of their cached copies. Only the first is needed to start. */
  parts: Record<string, () => Download>;
  /** The market's hours. Their time zone decides when a new day's list is due. */
  hours: TradingHours;
  /** Reads one of the list's files. Rejects with the file and the cause. */
  read(path: string, log: Log): Promise<Catalog<I>>;
  /** Called with each new catalog, to add instruments or aliases that the files lack. */
  extend?(catalog: Catalog<I>): void;
}

/** Instruments from the user's copy of a list, or else from a daily download. */
export class FileDirectory<I extends Instrument> implements Directory<I> {
  catalog = new Catalog<I>();
  private readonly parts: (Catalog<I> | undefined)[] = [];
  private readonly stops: Cancel[] = [];
  private readonly joins = new WorkQueue(systemClock);

  constructor(
    private readonly files: ListFiles<I>,
    private readonly options: UpstreamOptions,
    private readonly environment: Environment,
  ) {}

  async start({ changed }: DirectoryOwner): Promise<void> {
    const { instruments } = this.options;
    try {
      if (!instruments) await this.download(changed);
      else {
        for (const path of existsSync(instruments) ? [instruments] : instruments.split(",")) {
          this.parts.push(await this.files.read(path, this.environment.log));
        }
      }
    } catch (error) {
      this.stop();
      throw error;
    }
    await this.joins.run(this.join());
  }

  stop(): void {
    for (const stop of this.stops) stop();
  }

  private async download(changed: () => void): Promise<void> {
    const { clock, log } = this.environment;
    const { upstream, cacheDir } = this.options;
    for (const [index, [name, describe]] of Object.entries(this.files.parts).entries()) {
      const request = () => ({ ...describe(), url: redirect(describe().url, upstream?.replace(/^ws/, "http")) });
      const cachePath = join(cacheDir, name.replace(".", `-${new URL(request().url).hostname.replace(/\W/g, "-")}.`));
      const download = new DailyDownload(
        request,
        this.files.hours,
        cachePath,
        (path) => this.files.read(path, log),
        this.environment,
      );
      const use = async (fresh: Catalog<I> | undefined) => {
        if (!fresh) return;
        this.parts[index] = fresh;
        await this.joins.run(this.join());
        changed();
      };
      const refresh = () =>
        download.refresh().then(use, (error) => log.warn(`${messageOf(error)}. Keeping the last list.`));
      this.stops.push(every(clock, REFRESH_MS, refresh), () => download.stop());
      this.parts[index] = await download.load().catch((error) => {
        if (index === 0) throw error;
        log.warn(`${messageOf(error)} Going on without that part of the list.`);
        return undefined;
      });
    }
  }

  private *join(): Work {
    const parts = this.parts.filter((part) => part !== undefined);
    const catalog = parts.length === 1 ? parts[0] : new Catalog<I>();
    for (const part of parts.length === 1 ? [] : parts) {
      for (const instrument of part.all()) {
        catalog.add(instrument);
        if (catalog.revision % INSTRUMENTS_PER_STEP === 0) yield;
      }
    }
    this.files.extend?.(catalog);
    this.catalog = catalog;
  }
}
