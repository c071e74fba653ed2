import { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, symbolFault } from "../../market/instruments/instrument.js";
import type { BackoffPolicy } from "../../runtime/backoff.js";
import type { Work } from "../../runtime/work.js";
import type { Fault } from "../fault.js";
import type { SlidingWindowLimiter } from "../rate-limiter.js";
import type { ShrinkGuard } from "./shrink-guard.js";

/** One part of a list, as it was at one time. */
export interface ListCopy<I extends Instrument> {
  catalog: Catalog<I>;
  /** Unix milliseconds. */
  fetchedAt: number;
}

/** A failed load may still give a copy, such as an older one from the disk. */
export interface LoadResult<I extends Instrument> {
  copy?: ListCopy<I> | undefined;
  failure?: Fault | undefined;
  /** Set if the other parts would fail too, or would only wait and hold up the server's start. */
  isOutage?: boolean;
}

/** What is loaded as a whole: a file, a REST path with its pages, or the answer on a socket. */
export interface ListPart<I extends Instrument> {
  name: string;
  /** The server does not start without it. */
  isRequired?: boolean;
  /** Never rejects. `held` is the copy in use, and `guard` must pass a new one before that is returned or cached. */
  load(held: Catalog<I> | undefined, guard: ShrinkGuard): Promise<LoadResult<I>>;
  /** Without this, a copy is out of date after an hour. */
  isOutdated?(copy: ListCopy<I>): boolean;
}

/** What a loader that uses sockets needs from its source. */
export interface LoaderContext<I extends Instrument> {
  /** Counts attempts to connect, for all of the source's sockets together. */
  attempts: SlidingWindowLimiter;
  /** Requests the list on a socket that is already open. Returns false if there is none. */
  askOpenSocket(): boolean;
  /** Takes a list of one part whenever it comes, even unasked. Returns false if it is not believed. */
  received(copy: ListCopy<I>): boolean;
}

/** How a list of instruments is loaded. The `Directory` decides when. */
export interface ListLoader<I extends Instrument> {
  parts: ListPart<I>[];
  /** The catalog until a part has been loaded. A source whose list has no parts may fill it by itself. */
  readonly catalog?: Catalog<I>;
  /**
   * The least time between loads that unknown symbols start, which follows from what a load costs. A failed load is
   * tried again after `firstMs`, or a minute if that is longer. Without this, the list is loaded only once.
   */
  spacing?: BackoffPolicy;
  /** Why its own socket is failing. */
  readonly fault?: Fault | undefined;
  /** Runs on each new catalog before that is used, to add instruments or aliases. */
  complete?(catalog: Catalog<I>): Work;
  start?(context: LoaderContext<I>): void;
  stop?(): void;
}

/** Leaves out the instruments whose names cannot be used, and counts them as skipped rows. */
export function* catalogOf<I extends Instrument>(instruments: Iterable<I>): Work<Catalog<I>> {
  const catalog = new Catalog<I>();
  for (const instrument of instruments) {
    if (symbolFault(instrument.symbol)) catalog.rows.skipped++;
    else catalog.add(instrument);
    catalog.rows.all++;
    yield;
  }
  return catalog;
}
