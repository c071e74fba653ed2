import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import { Backoff } from "../../runtime/backoff.js";
import { type Cancel, elapsedMs, systemClock } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import { type Work, WorkQueue } from "../../runtime/work.js";
import type { Fault } from "../fault.js";
import type { ListCopy, ListLoader, ListPart, LoaderContext } from "./loader.js";
import { ShrinkGuard } from "./shrink-guard.js";

const CHECK_MS = 15 * 60_000;
const MIN_RETRY_MS = 60_000;
const DEFAULT_MAX_AGE_MS = 3_600_000;
const INSTRUMENTS_PER_STEP = 500;

/** What is known of the list in use. */
export interface ListReport {
  /** The rows of all parts that were read, skipped ones included. */
  rows: number;
  /** Rows that were left out as unreadable. */
  skipped: number;
  /** Unix milliseconds at which the oldest part was fetched, or the user's file was saved. Absent without a list. */
  fetchedAt?: number | undefined;
  /** Parts whose last load failed. With `hasCopy`, an older copy is in use; without, the part is missing. */
  failedParts: { part: string; cause: string; hasCopy: boolean }[];
}

export const describeFailure = ({ part, cause, hasCopy }: ListReport["failedParts"][number]): string =>
  `${part} is ${hasCopy ? "an older copy" : "missing"}. ${cause}`;

interface PartState<I extends Instrument> {
  readonly part: ListPart<I>;
  readonly guard: ShrinkGuard;
  copy?: ListCopy<I> | undefined;
  failure?: Fault | undefined;
}

/**
 * Keeps a source's list of instruments up to date, however it is loaded. A part of the list is loaded again when it is
 * out of date, and soon after a failure, while its last good copy stays in use. When a client names an unknown symbol,
 * the whole list is loaded early, no more often than the loader's `spacing` allows.
 */
export class Directory<I extends Instrument> {
  catalog: Catalog<I>;
  private readonly parts: PartState<I>[];
  private readonly joins = new WorkQueue(systemClock);
  private readonly missBackoff: Backoff | undefined;
  /** Undefined unless the directory is running. */
  private onChange: (() => void) | undefined;
  private cancelCheck: Cancel = () => {};
  private isLoading = false;
  /** When the whole list was last asked for, in elapsed milliseconds. */
  private askedAt = 0;

  /** Without a loader there is no list, and the upstream decides which names exist. */
  constructor(
    private readonly loader: ListLoader<I> = { parts: [] },
    private readonly environment: Environment,
  ) {
    this.catalog = loader.catalog ?? new Catalog();
    this.parts = loader.parts.map((part) => ({ part, guard: new ShrinkGuard(environment.clock) }));
    this.missBackoff = loader.spacing && new Backoff(loader.spacing);
  }

  /** True while a venue's list is empty or lacks a part, so that a name which is not in it may still exist. */
  get isIncomplete(): boolean {
    if (this.parts[0]?.part.isRequired) return false;
    return this.parts.length === 0 || this.catalog.size === 0 || this.parts.some(({ copy }) => !copy);
  }

  /** Why there is no list. */
  get fault(): Fault | undefined {
    return (
      this.loader.fault ?? (this.catalog.size === 0 ? this.parts.find(({ failure }) => failure)?.failure : undefined)
    );
  }

  get report(): ListReport {
    const report: ListReport = { rows: 0, skipped: 0, failedParts: [] };
    for (const { part, copy, failure } of this.parts) {
      report.rows += copy?.catalog.rows.all ?? 0;
      report.skipped += copy?.catalog.rows.skipped ?? 0;
      if (copy) report.fetchedAt = Math.min(copy.fetchedAt, report.fetchedAt ?? Infinity);
      if (failure) report.failedParts.push({ part: part.name, cause: failure.reason, hasCopy: copy !== undefined });
    }
    return report;
  }

  /** Rejects if a required part cannot be loaded. `onChange` is called whenever the catalog has been replaced. */
  async start(context: Omit<LoaderContext<I>, "received">, onChange: () => void): Promise<void> {
    this.onChange = onChange;
    this.loader.start?.({ ...context, received: (copy) => this.receive(copy) });
    await this.load(this.parts);
  }

  stop(): void {
    this.onChange = undefined;
    this.cancelCheck();
    this.loader.stop?.();
  }

  /** Call when the list may be out of date: a name is unknown, or an instrument that it calls halted is wanted. */
  missed(): void {
    const { missBackoff } = this;
    if (!missBackoff || !this.onChange || this.isLoading) return;
    if (elapsedMs(this.environment.clock) - this.askedAt < missBackoff.delayMs) return;
    missBackoff.next();
    void this.load(this.parts);
  }

  /** Loads the parts that have failed or are out of date. */
  loadDue(): void {
    if (!this.loader.spacing || !this.onChange || this.isLoading) return;
    // Age goes by the machine's clock, as that also counts the time for which the machine has slept.
    const now = this.environment.clock.now();
    const isOutdated = ({ part, copy }: PartState<I>) =>
      !copy || (part.isOutdated?.(copy) ?? Math.abs(now - copy.fetchedAt) >= DEFAULT_MAX_AGE_MS);
    const due = this.parts.filter((state) => state.failure || isOutdated(state));
    // A part that keeps failing is always due, and must not let unknown names start loads more often.
    if (due.some(({ failure }) => !failure)) this.missBackoff?.reset();
    void this.load(due);
  }

  private async load(parts: PartState<I>[]): Promise<void> {
    this.cancelCheck();
    this.isLoading = true;
    if (parts.length === this.parts.length) this.askedAt = elapsedMs(this.environment.clock);
    let outage: Fault | undefined;
    let hasChanged = false;
    for (const state of parts) {
      const { part, guard } = state;
      const { copy, failure, isOutage } = outage ? { failure: outage } : await part.load(state.copy?.catalog, guard);
      if (!this.onChange) return;
      // With neither, the list comes through `receive`.
      if (copy || failure) state.failure = failure;
      state.copy = copy ?? state.copy;
      hasChanged ||= copy !== undefined;
      if (!failure || outage) continue;
      if (!state.copy && part.isRequired) throw new Error(failure.reason);
      this.warn(state, failure);
      if (isOutage) outage = failure;
    }
    if (hasChanged) this.catalog = await this.joins.run(this.join());
    this.isLoading = false;
    this.scheduleCheck();
    if (hasChanged) this.onChange?.();
  }

  private receive(copy: ListCopy<I>): boolean {
    const [state] = this.parts;
    this.askedAt = elapsedMs(this.environment.clock);
    try {
      state.guard.check(copy.catalog, state.copy?.catalog);
    } catch (error) {
      state.failure = { reason: messageOf(error) };
      this.warn(state, state.failure);
      this.scheduleCheck();
      return false;
    }
    Object.assign(state, { copy, failure: undefined });
    this.catalog = copy.catalog;
    this.onChange?.();
    return true;
  }

  private scheduleCheck(): void {
    const { spacing } = this.loader;
    if (!spacing || !this.onChange) return;
    const delayMs = this.parts.some(({ failure }) => failure) ? Math.max(spacing.firstMs, MIN_RETRY_MS) : CHECK_MS;
    this.cancelCheck();
    this.cancelCheck = this.environment.clock.after(delayMs, () => this.loadDue());
  }

  private warn({ part, copy }: PartState<I>, { reason }: Fault): void {
    this.environment.log.warn(describeFailure({ part: part.name, cause: reason, hasCopy: copy !== undefined }));
  }

  /** Makes one catalog of all parts. A broker's may hold hundreds of thousands of instruments, so this runs in slices. */
  private *join(): Work<Catalog<I>> {
    const parts = this.parts.flatMap(({ copy }) => copy?.catalog ?? []);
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
    if (this.loader.complete) yield* this.loader.complete(catalog);
    return catalog;
  }
}
