import type { Work } from "../../runtime/work.js";
import type { BookSide } from "../book/book-side.js";
import type { Feed, FeedSource } from "../feed.js";
import type { Catalog } from "../instruments/catalog.js";
import type { Instrument } from "../instruments/instrument.js";
import type { HistoryRelay } from "./history-relay.js";
import type { Intake } from "./publish-intake.js";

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
  /** False for a name under the prefix of a configured venue, which no other source may feed. */
  mayServe(symbol: string): boolean;
  /** Whether any client, pin or edge follows the feed's instrument. */
  isWatched(feed: Feed): boolean;
  /** Publishes everything written to feeds since the last commit, as one upstream message. */
  commit(): void;
  /**
   * Hides what is written under these keys, so that one message can be applied over several turns of the event loop.
   * The work that it returns commits them, and empties the set. Only one set is held at a time.
   */
  hold(keys: Set<string>): Work;
  /** Counts an upstream message that could not be decoded. */
  countDecodeError(): void;
}

/** The last minutes of a simulated instrument's book, which reach back before the server's start. */
export interface SimulatedHistory {
  /** Unix seconds. */
  readonly from: number;
  bookAt(time: number): { bids: BookSide; asks: BookSide };
}

/** What every source implements, be it a live feed, a replay, pushed books or the simulator. */
export interface Source extends FeedSource {
  readonly simulated?: boolean;
  /** By symbol. It fills the heatmap of a server that does not record. */
  readonly simulatedHistory?: ReadonlyMap<string, SimulatedHistory>;
  readonly catalog: Catalog;
  /** Whether a symbol that is not in the catalog can be subscribed, in the hope that it will come. */
  readonly acceptsUnknown?: boolean;
  /** The prefix of the one venue that it serves, if it is such a source. */
  readonly venue?: string | undefined;
  /** Set while `start` waits for the list of instruments, which the server need not wait for to open its port. */
  readonly isLoading?: boolean;
  /** Set on an edge that has had no catalog yet, where any name may be an alias that only its feed node knows. */
  readonly isAwaitingCatalog?: boolean;
  /** Where requests about the past go, on an edge that does not record by itself. */
  readonly historyRelay?: HistoryRelay;
  /** Where `/ingest` and `/api/ingest` lead, for a source that takes pushed books. */
  readonly intake?: Intake | undefined;
  /** Looks up a name such as `KRAKEN:BTC/USD` where the catalog has that instrument without the prefix. */
  findPrefixed?(name: string): Instrument | undefined;
  /** While `acceptsUnknown`, what it takes a name to mean, or undefined if not its own. By default it takes any. */
  assumeInstrument?(name: string): Instrument | undefined;
  /** Rejects when the source cannot work as configured. An upstream that is merely down is no reason to. */
  start(host: SourceHost): void | Promise<void>;
  stop(): void | Promise<void>;
  status(): SourceStatus;
  /** A client has asked for a symbol that no source knows. An older edge does not say which. */
  onUnknown?(name?: string): void;
  /** The process has not run for a while, as when its machine slept. The caller commits. */
  paused?(): void;
  /** A client has subscribed to a channel. */
  onSubscribe?(): void;
}
