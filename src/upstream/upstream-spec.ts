import type { Numbers } from "../formats/json.js";
import type { StaleReason } from "../market/book/sync-state.js";
import type { Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { Work } from "../runtime/work.js";
import type { Fault } from "./fault.js";
import type { ListLoader } from "./lists/loader.js";
import type { MessageRate, Rate, SlidingWindowLimiter } from "./rate-limiter.js";
import type { Message, SocketOptions } from "./reconnecting-socket.js";

/** The user's own limits on an upstream's connections. They can only tighten the upstream's. */
export interface PoolLimits {
  maxSymbolsPerWebsocket?: number;
  maxWebsocketConnections?: number;
  /** False allows only one connection to each endpoint. */
  enableConnectionPooling?: boolean;
}

/** What every upstream is configured with. `Secret` names the parts of its login. */
export interface UpstreamOptions<Secret extends string = never> extends PoolLimits {
  /** Paths of the instrument list, with commas between. Without it, the list is downloaded into `cacheDir`. */
  instruments?: string;
  cacheDir: string;
  /** Replaces the scheme and host of every address. */
  upstream?: string;
  /** Replaces those of REST requests and downloads, whatever `upstream` says. */
  upstreamRest?: string;
  /** The most levels to ask for, where there is a choice. */
  depth?: number;
  /** Reads the secrets again on every call. Throws if one is not set. */
  credentials(): Record<Secret, string>;
}

/** How an upstream's messages name an instrument. Small integers are the fastest to look up. */
export type Key = number | string;

/** What a decoder reads from and reports to. It writes to the feeds, and its caller commits. */
export interface DecoderContext {
  readonly feeds: ReadonlyMap<Key, Feed>;
  /**
   * Reports unreadable data. `cause` completes "Skipped …". Do not shorten it: secrets are removed first, then it is
   * cut.
   */
  malformed(cause: string): void;
  disconnected(fault: Fault): void;
  send(message: Message): void;
  /** Sends a heartbeat, because the upstream has asked for one. */
  sendHeartbeat(): void;
  /** The greeting has been accepted, so subscriptions may go out. */
  loggedIn(): void;
  /** Changes to this book, or to every book, may have been lost. It goes stale, and its subscription is renewed. */
  resync(mode: string, key?: Key, reason?: StaleReason): void;
  /** Marks the subscription as working, whatever the endpoint's `confirmationKind` would wait for. */
  confirmed(mode: string, key: Key): void;
  /** There is proof that the socket has missed nothing, so its silence is only a quiet market. */
  verified(): void;
  /** The upstream has dropped a request for coming too fast. `cause` completes "Skipped …". */
  throttled(cause: string): void;
  /** Reports a halt of this instrument, or of all if there is no key. They stay stale until `resumed`. */
  halted(cause: string, key?: Key): void;
  /** Ends that halt, if there was one, and renews the subscriptions. */
  resumed(key?: Key): void;
  /** The upstream is about to close the socket, so it is replaced at once. `cause` completes "Reconnecting, as …". */
  reconnect(cause: string): void;
  /** Publishes what was written outside the decoding of a frame, such as a snapshot that came by REST. */
  commit(): void;
  /** The upstream will not serve the instrument. */
  refused(key: Key, cause: string): void;
}

/** The part of the context that a decoder of self-contained packets needs, so that it also runs without a socket. */
export type PacketContext = Pick<DecoderContext, "feeds" | "malformed" | "disconnected">;

export type Action = "subscribe" | "unsubscribe";

/** What shows that a subscription works: a live book, a live quote, or only the decoder's call of `confirmed`. */
export type ConfirmationKind = "book" | "quote" | "confirmation";

/** One attempt to connect, with the credentials of that moment and whatever its decoders must remember. */
export interface Session<I> extends SocketOptions {
  /** Holds subscriptions back until a decoder calls `loggedIn`. */
  awaitsLogin?: boolean;
  /** The socket is replaced at this age, for an upstream that would cut it later. */
  lifetimeMs?: number;
  request(action: Action, mode: string, instruments: I[]): Message | Message[];
  /** Decodes a binary frame. A frame counts as malformed if its decoder is missing or throws. */
  decode?(frame: Buffer, context: DecoderContext): void;
  decodeText?(text: string, context: DecoderContext): void;
  /** For an upstream with large JSON frames. These are parsed on the worker, and come here instead of to `decodeText`. */
  parsed?: { numbers: Numbers; apply(frame: object, context: DecoderContext): Work | undefined };
  /** Called when a decoder throws. Feeds that send changes must resync here, as any book may have lost one. */
  lost?(context: DecoderContext): void;
  /** Called when the socket has been quiet for long. It may look elsewhere for proof, and then call `verified`. */
  verify?(context: DecoderContext): void;
  /** Requests the list of instruments on this socket, which saves opening another for it. */
  askForList?(context: DecoderContext): void;
}

/** One of an upstream's endpoints, which gives books of one depth. It may have several connections. */
export interface EndpointSpec<I extends Instrument> {
  /** How many levels a side its books have. */
  depth: number;
  /**
   * Set on an endpoint of depth 0 where quotes and trades have an address of their own. Every wanted instrument is then
   * put on it, as on the first.
   */
  carriesQuotes?: boolean;
  instrumentsPerConnection: number;
  instrumentsPerRequest: number;
  /** Rate limits on one socket's subscribe and unsubscribe messages. 100 a second if absent. */
  messageRates?: MessageRate[];
  /** Counts the same messages for all of the endpoint's sockets together, where the upstream limits them by address. */
  addressLimiter?: SlidingWindowLimiter;
  /**
   * Set if a new socket may run beside the old during a planned reconnection, so that nothing goes stale. Its decoders
   * must then drop what either socket has brought before, and `confirmationKind` must always be "confirmation".
   */
  overlaps?: boolean;
  maxConnections?: number;
  /** How long a socket may send no data before its books are stale. A multiple of 5 s; a minute if absent. */
  maxQuietMs?: number;
  /** False for heartbeats and acknowledgements, which a feed that has stopped may still send. */
  holdsData(frame: Buffer, isBinary: boolean): boolean;
  /**
   * The upstream's modes (kinds of subscription) that the instrument needs, in order. Empty if the endpoint cannot serve
   * it.
   */
  modes(instrument: I, detail: Detail): string[];
  /** What shows that a subscription works. The request is repeated until that is seen. */
  confirmationKind(mode: string, instrument: I): ConfirmationKind;
  session(): Session<I>;
}

/** An upstream's endpoints, limits and list, which is all that a source has to describe. */
export interface UpstreamSpec<I extends Instrument> {
  /** Shallowest first. The first carries every wanted instrument and its quotes. The others add depth while they can. */
  endpoints: EndpointSpec<I>[];
  /** The most connections that the account may have, over all endpoints. */
  maxConnections: number;
  /**
   * Rate limits on attempts to connect, for all endpoints and the list's socket together. If absent, 30 in ten minutes
   * for each of `maxConnections`, from 60 to 150 in all.
   */
  attempts?: Rate[];
  /** How long an empty connection is kept for the next client. Leave it out where an account's connections are few. */
  keepEmptyMs?: number;
  /** How long a one-off request waits for a first book, where two seconds are often too few. */
  firstBookMs?: number;
  key(instrument: I): Key;
  /** How its instruments are loaded. Without a list, any name is passed to the upstream. */
  list?: ListLoader<I>;
  /** Throws if a secret is malformed. It is called at the start. */
  checkCredentials?(): void;
  /** What is failing outside the sockets, for `/healthz`. */
  otherFault?(): string | undefined;
}
