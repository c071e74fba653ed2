import type { Catalog } from "./catalog.js";
import type { Feed } from "./feed.js";
import type { Instrument } from "./instrument.js";
import type { Intake } from "./intake.js";

/** How much of an instrument is wanted. Each detail includes the ones before it. */
export const Detail = { none: 0, price: 1, quote: 2, book: 3 } as const;
export type Detail = (typeof Detail)[keyof typeof Detail];

export interface Demand {
  readonly detail: Detail;
  /** Levels a side; 0 unless the detail is `book`, and Infinity for all there are. */
  readonly depth: number;
}

export const NO_DEMAND: Demand = { detail: Detail.none, depth: 0 };

export const SOURCE_STATES = ["idle", "connecting", "live", "down", "refused", "ended"] as const;

export interface SourceStatus {
  /** `idle` holds no connection because nothing is wanted; `refused` waits for new credentials. */
  state: (typeof SOURCE_STATES)[number];
  /** Shown in `/healthz`, so it never holds a secret. */
  reason?: string;
}

/** The market as one source sees it. */
export interface SourceHost {
  /** This source's feed of the instrument, kept until it is released. */
  feed(instrument: Instrument): Feed;
  /** Whether any client, pin or edge follows the feed's instrument. */
  isWatched(feed: Feed): boolean;
  /** Publishes everything written to feeds since the last commit, as one upstream message. */
  commit(): void;
  /** Counts an upstream message that could not be decoded. */
  countDecodeError(): void;
}

/** The one contract between the market and live feeds, replays, pushes and the simulator. */
export interface Source {
  readonly name: string;
  readonly simulated?: boolean;
  /** Whether its trades' dates are not to be held against the clock: they are recorded, or were judged upstream. */
  readonly keepsOwnTime?: boolean;
  readonly catalog: Catalog;
  /** Whether a symbol that is not in the catalog can be subscribed, in the hope that it will come. */
  readonly acceptsUnknown?: boolean;
  /** Where `/ingest` and `/api/ingest` lead, for a source that takes pushed books. */
  readonly intake?: Intake | undefined;
  /** Rejects when the source cannot work as configured. An upstream that is merely down is no reason to. */
  start(host: SourceHost): void | Promise<void>;
  stop(): void | Promise<void>;
  status(): SourceStatus;
  /** The sum of all clients' demand has changed. May throw a Refusal, but only when demand rose. */
  want?(feed: Feed, demand: Demand): void;
  /** Levels a side that the upstream has been asked for, if it is asked. */
  depthOf?(feed: Feed): number | undefined;
  /** A client has asked for a symbol that no source knows. */
  onUnknown?(): void;
  /** A client has subscribed to a channel. */
  onSubscribe?(): void;
}

export const combine = (a: Demand, b: Demand): Demand => ({
  detail: Math.max(a.detail, b.detail) as Detail,
  depth: Math.max(a.depth, b.depth),
});
