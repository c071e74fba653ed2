import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import type { Endpoint, Fault } from "./link.js";

/** What a decoder reads from and reports to. */
export interface Wire {
  /** By the lane's `key`. */
  readonly feeds: ReadonlyMap<number, Feed>;
  malformed(cause: string): void;
  disconnected(fault: Fault): void;
}

/** One of a broker's endpoints. */
export interface Lane<I extends Instrument> {
  /** Levels a side that it gives. */
  depth: number;
  instrumentsPerConnection: number;
  instrumentsPerRequest: number;
  serves(instrument: I): boolean;
  key(instrument: I): number;
  endpoint(): Endpoint;
  request(action: "subscribe" | "unsubscribe", instruments: I[]): string;
  /** Writes to the wire's feeds. The caller commits. */
  decode(frame: Buffer, wire: Wire): void;
}
