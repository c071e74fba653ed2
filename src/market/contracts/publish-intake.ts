import type { Limits } from "../../runtime/limits.js";
import type { Work } from "../../runtime/work.js";
import type { ApiError } from "../errors.js";

/** Stands for one publisher's connection. A POST has none, because nothing tells when its sender has gone. */
export type Sender = object | undefined;

/** What a quick scan tells of one pushed message, without parsing it into objects. */
export interface Outline {
  symbol: string | undefined;
  /** False if it holds no more than trades, a number and a time. */
  changesBook: boolean;
  /** Its levels and trades. */
  rows: number;
  /** The rows of its bids or of its asks, whichever has more. */
  longestSide: number;
  /** It has far more fields, or is nested far deeper, than any valid message. */
  isMisshapen: boolean;
}

export const emptyOutline = (): Outline => ({
  symbol: undefined,
  changesBook: false,
  rows: 0,
  longestSide: 0,
  isMisshapen: false,
});

/** The outlines of a push, with undefined wherever its reader should pause. */
export type Outlines = Generator<Outline | undefined, void, void>;

/** How the server hands publishers' messages to the source that takes them. */
export interface Intake {
  readonly limits: Limits;
  /** Applies a message or a batch whole, or throws an ApiError. Returns how many messages were not repeats. */
  publish(input: unknown, sender?: Sender): number;
  /** The same for a large push. It is checked in slices, and then applied in one step. */
  publishInSlices(input: unknown, sender?: Sender): Work<number>;
  /** Refuses a push that is too large to parse. Gives the refusal to send, which also names the books that went stale. */
  refuseOversized(refusal: ApiError, outlines: Outlines, sender?: Sender): Work<ApiError>;
  /** A message could not be decoded. Gives the refusal to send, which also names the books that went stale. */
  unreadable(refusal: ApiError, text: string | undefined, sender?: Sender): ApiError;
  /** The connection has closed. */
  left(sender: object): void;
}
