import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import type { Detail } from "../../market/source.js";
import type { Endpoint, Fault, Message } from "./link.js";

/** What a decoder reads from and reports to. */
export interface Wire {
  /** By the broker's `key`. */
  readonly feeds: ReadonlyMap<number, Feed>;
  malformed(cause: string): void;
  disconnected(fault: Fault): void;
  /** The broker has asked for a heartbeat. */
  prompted?(): void;
}

/** One attempt to connect, with the credentials of that moment. */
export interface Session<I> extends Endpoint {
  request(action: "subscribe" | "unsubscribe", mode: string, instruments: I[]): Message;
}

/** One of a broker's endpoints. */
export interface Lane<I extends Instrument> {
  /** Levels a side that it gives. */
  depth: number;
  instrumentsPerConnection: number;
  instrumentsPerRequest: number;
  maxConnections?: number;
  /** A frame no longer than this is a sign of life, but holds no market data. */
  keepAliveBytes: number;
  /** What to subscribe the instrument to, in order; nothing if this lane does not serve it. */
  modes(instrument: I, detail: Detail): string[];
  session(): Session<I>;
  /** Writes to the wire's feeds. The caller commits. */
  decode(frame: Buffer, wire: Wire): void;
}

export interface Broker<I extends Instrument> {
  /** Shallowest first. The first carries every wanted instrument, and quotes; the others add depth while they have room. */
  lanes: Lane<I>[];
  /** For the account, over all lanes. */
  maxConnections: number;
  /** How packets name the instrument. */
  key(instrument: I): number;
}
