import type { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import type { SlidingWindowLimiter } from "../rate-limiter.js";
import type { Fault } from "../reconnecting-socket.js";

/** What a directory needs from the source that owns it. */
export interface DirectoryOwner {
  /** Counts attempts to connect, for all of the source's sockets together. */
  attempts: SlidingWindowLimiter;
  /** Called when a newer list has replaced the catalog. */
  changed(): void;
  /** Requests the list on a socket that is already open. Returns false if there is none. */
  askOpenSocket(): boolean;
}

/** What is known of the list in use. */
export interface ListReport {
  /** The rows of all parts that were read, skipped ones included. */
  rows: number;
  /** Rows that were left out as unreadable. */
  skipped: number;
  /** Unix milliseconds at which the oldest part was fetched, or the user's file was saved. Absent without a list. */
  fetchedAt?: number | undefined;
  /** Parts whose last download failed. With `hasCopy`, an older copy is in use; without, the part is missing. */
  failedParts: { part: string; cause: string; hasCopy: boolean }[];
}

/** Where a source's instruments come from. */
export interface Directory<I extends Instrument> {
  readonly catalog: Catalog<I>;
  /** True while the catalog cannot be relied on, so that the upstream must judge each name. */
  readonly isOpenEnded?: boolean;
  /** Why there is no list. */
  readonly fault?: Fault | undefined;
  readonly report?: ListReport;
  start?(owner: DirectoryOwner): Promise<void>;
  stop?(): void;
  /** Called when a client asks for a symbol that no source knows. */
  missed?(): void;
}
