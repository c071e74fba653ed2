import type { Refusal } from "../refusal.js";

/** Stands for one publisher's connection. A POST has none, because nothing tells when its sender has gone. */
export type Sender = object | undefined;

/** How the server hands publishers' messages to the source that takes them. */
export interface Intake {
  /** Applies a message or a batch whole, or throws a Refusal. Returns how many messages were not repeats. */
  publish(input: unknown, sender?: Sender): number;
  /** A message could not be decoded. Gives the refusal to send, which also names the books that went stale. */
  unreadable(refusal: Refusal, text: string | undefined, sender?: Sender): Refusal;
  /** The connection has closed. */
  left(sender: object): void;
}
