import type { StaleReason } from "../market/book/trust.js";
import type { Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { Endpoint, Fault, Message } from "./link.js";
import type { Rate } from "./rate.js";

/** How an upstream's messages name an instrument. Small integers are the fastest to look up. */
export type Key = number | string;

/** What a decoder reads from and reports to. It writes to the feeds, and its caller commits. */
export interface Wire {
  readonly feeds: ReadonlyMap<Key, Feed>;
  /** Completes "Skipped …". Pass the upstream's own words whole: secrets are struck out of them before they are cut. */
  malformed(cause: string): void;
  disconnected(fault: Fault): void;
}

/** For upstreams that need answers. */
export interface Dialogue extends Wire {
  send(message: Message): void;
  /** The upstream has asked for a heartbeat. */
  prompted(): void;
  /** The greeting has been accepted, so subscriptions may go out. */
  loggedIn(): void;
  /** Changes to this book, or to every book, may have been lost. It goes stale, and its subscription is renewed. */
  resync(mode: string, key?: Key, reason?: StaleReason): void;
  /** The subscription is in force, whatever its `proofOf`. */
  confirmed(mode: string, key: Key): void;
  /** The upstream has dropped a request for coming too fast. `cause` completes "Skipped …". */
  throttled(cause: string): void;
  /** The upstream has announced a halt, of this instrument or of all. They stay stale whatever else it sends. */
  halted(cause: string, key?: Key): void;
  /** Ends that halt, if there was one, and renews the subscriptions. */
  resumed(key?: Key): void;
  /** The upstream will not serve the instrument. */
  refused(key: Key, cause: string): void;
}

export type Action = "subscribe" | "unsubscribe";

/** What shows that a subscription works: a live book, a live quote, or only the decoder's call of `confirmed`. */
export type Proof = "book" | "quote" | "confirmation";

/** One attempt to connect, with the credentials of that moment and whatever its decoders must remember. */
export interface Session<I> extends Endpoint {
  /** Holds subscriptions back until a decoder calls `loggedIn`. */
  awaitsLogin?: boolean;
  request(action: Action, mode: string, instruments: I[]): Message | Message[];
  /** A frame for which there is no decoder is malformed. One that throws counts so too. */
  decode?(frame: Buffer, wire: Dialogue): void;
  decodeText?(text: string, wire: Dialogue): void;
  /** A frame could not be read. For feeds of changes, where it may have held any book's. */
  lost?(wire: Dialogue): void;
  /** For sockets that can bring the list of instruments, which saves opening one for it. */
  askForList?(wire: Dialogue): void;
}

/** One of an upstream's endpoints. */
export interface Lane<I extends Instrument> {
  /** Levels a side that it gives. */
  depth: number;
  instrumentsPerConnection: number;
  instrumentsPerRequest: number;
  /** Subscribing and unsubscribing messages on one socket keep to all of these. 100 a second if absent. */
  pace?: Rate[];
  maxConnections?: number;
  /** False for heartbeats and acknowledgements, which a feed that has stopped may still send. */
  holdsData(frame: Buffer, isBinary: boolean): boolean;
  /** What to subscribe the instrument to, in order; nothing if this lane does not serve it. */
  modes(instrument: I, detail: Detail): string[];
  /** A subscription is asked for again until this is seen. */
  proofOf(mode: string, instrument: I): Proof;
  session(): Session<I>;
}

export interface Broker<I extends Instrument> {
  /** Shallowest first. The first carries every wanted instrument, and quotes; the others add depth while they have room. */
  lanes: Lane<I>[];
  /** For the account, over all lanes. */
  maxConnections: number;
  /** Attempts to connect, over all lanes and the list's socket, keep to all of these. 60 in ten minutes if absent. */
  attempts?: Rate[];
  /** How long an empty connection is kept for the next client. Leave it out where an account's connections are few. */
  keepEmptyMs?: number;
  key(instrument: I): Key;
}
