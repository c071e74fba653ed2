import type { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import type { Fault } from "../link.js";
import type { Allowance } from "../rate.js";

/** The source, as its directory sees it. */
export interface DirectoryOwner {
  /** The upstream's attempts to connect. */
  attempts: Allowance;
  /** A later list has changed the catalog. */
  changed(): void;
  /** Whether a socket that is open already will bring the list. */
  askOpenSocket(): boolean;
}

/** Where a source's instruments come from. */
export interface Directory<I extends Instrument> {
  readonly catalog: Catalog<I>;
  /** True while the catalog cannot be relied on, so that the upstream must judge each name. */
  readonly isOpenEnded?: boolean;
  /** Why there is no list. */
  readonly fault?: Fault | undefined;
  start?(owner: DirectoryOwner): Promise<void>;
  stop?(): void;
  /** A client has asked for a name that nobody knows. */
  missed?(): void;
}
