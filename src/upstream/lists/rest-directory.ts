import { type Fields, objectOf } from "../../formats/values.js";
import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, symbolFault } from "../../market/instruments/instrument.js";
import { type Cancel, elapsedMs } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import type { Fault } from "../reconnecting-socket.js";
import type { RestClient } from "../rest.js";
import type { Directory, DirectoryOwner, ListReport } from "./directory.js";

const REFRESH_MS = 3_600_000;
/** The least time between fetches, after a failure or when clients ask for unknown names. */
const SOONEST_REFRESH_MS = 60_000;
const MAX_PAGES = 100;

/** A venue's list of instruments, as its REST API gives it. */
export interface RestList<I extends Instrument> {
  /** The path and query of each part's first page, by the name that reports give the part. */
  parts: Record<string, string>;
  /** The weight of one page. */
  weight?: number;
  /** Finds a page's array of rows. Throws the venue's own words if the page reports an error. */
  rowsOf(page: Fields): unknown;
  /** The path of the next page, if there is one. `first` is that of the part's first page. */
  nextPath?(page: Fields, first: string): string | undefined;
  /** Undefined for an instrument that is not offered. Throws if the row is unreadable. */
  read(row: Fields): I | undefined;
  /** Called with each new catalog, to add aliases. */
  extend?(catalog: Catalog<I>): void;
}

interface Part<I> {
  name: string;
  path: string;
  copy?: { instruments: I[]; rows: number; skipped: number; fetchedAt: number };
  failure?: Fault | undefined;
}

/** Instruments fetched over REST each hour. The server starts without them, and the venue then judges each name. */
export class RestDirectory<I extends Instrument> implements Directory<I> {
  catalog = new Catalog<I>();
  private readonly parts: Part<I>[];
  private owner: DirectoryOwner | undefined;
  private cancel: Cancel = () => {};
  /** When the last fetch ended, in elapsed milliseconds. Infinity during one. */
  private triedAt = Infinity;

  /** Stopping the directory stops `rest` too. */
  constructor(
    private readonly rest: RestClient,
    private readonly list: RestList<I>,
    private readonly environment: Environment,
  ) {
    this.parts = Object.entries(list.parts).map(([name, path]) => ({ name, path }));
  }

  get isOpenEnded(): boolean {
    return this.parts.some(({ copy }) => !copy);
  }

  get fault(): Fault | undefined {
    return this.catalog.size === 0 ? this.parts.find(({ failure }) => failure)?.failure : undefined;
  }

  get report(): ListReport {
    const report: ListReport = { rows: 0, skipped: 0, failedParts: [] };
    for (const { name, copy, failure } of this.parts) {
      report.rows += copy?.rows ?? 0;
      report.skipped += copy?.skipped ?? 0;
      if (copy) report.fetchedAt = Math.min(copy.fetchedAt, report.fetchedAt ?? Infinity);
      if (failure) report.failedParts.push({ part: name, cause: failure.reason, hasCopy: copy !== undefined });
    }
    return report;
  }

  start(owner: DirectoryOwner): Promise<void> {
    this.owner = owner;
    return this.refresh();
  }

  stop(): void {
    this.owner = undefined;
    this.cancel();
    this.rest.stop();
  }

  /** The venue may have listed the name since the last fetch. */
  missed(): void {
    if (this.owner && elapsedMs(this.environment.clock) - this.triedAt >= SOONEST_REFRESH_MS) void this.refresh();
  }

  private async refresh(): Promise<void> {
    const { clock, log } = this.environment;
    this.cancel();
    this.triedAt = Infinity;
    let outage: Fault | undefined;
    for (const part of this.parts) {
      // After a refusal or a timeout the other parts would only wait, and hold up the server's start.
      part.failure = outage ?? (await this.fetchPart(part));
      if (!this.owner) return;
      if (part.failure && !outage) log.warn(`Cannot fetch ${part.name}: ${part.failure.reason}.`);
      if (part.failure && this.rest.isUnavailable) outage = part.failure;
    }
    this.catalog = new Catalog(this.parts.flatMap(({ copy }) => copy?.instruments ?? []));
    this.list.extend?.(this.catalog);
    this.triedAt = elapsedMs(clock);
    const hasFailed = this.parts.some(({ failure }) => failure);
    this.cancel = clock.after(hasFailed ? SOONEST_REFRESH_MS : REFRESH_MS, () => void this.refresh());
    this.owner?.changed();
  }

  /** Replaces the part's copy, or returns why it could not. */
  private async fetchPart(part: Part<I>): Promise<Fault | undefined> {
    try {
      const rows = await this.fetchRows(part.path);
      const instruments: I[] = [];
      let skipped = 0;
      for (const row of rows) {
        try {
          const instrument = this.list.read(objectOf(row));
          if (instrument && symbolFault(instrument.symbol)) skipped++;
          else if (instrument) instruments.push(instrument);
        } catch {
          skipped++;
        }
      }
      // Taking such a list would end every subscription.
      if (instruments.length === 0 && (skipped > 0 || part.copy?.instruments.length))
        throw new Error("it lists no readable instrument");
      part.copy = { instruments, rows: rows.length, skipped, fetchedAt: this.environment.clock.now() };
      return undefined;
    } catch (error) {
      return { reason: messageOf(error).slice(0, 300), refused: this.rest.fault?.refused };
    }
  }

  private async fetchRows(first: string): Promise<unknown[]> {
    const pages: unknown[][] = [];
    for (let path: string | undefined = first; path; ) {
      if (pages.length === MAX_PAGES) throw new Error(`it has over ${MAX_PAGES} pages`);
      const page = await this.rest.get(path, { weight: this.list.weight });
      const rows = this.list.rowsOf(page);
      if (!Array.isArray(rows)) throw new Error("the answer holds no list");
      pages.push(rows);
      path = this.list.nextPath?.(page, first);
    }
    return pages.flat();
  }
}
