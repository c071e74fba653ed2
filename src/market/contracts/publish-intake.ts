/** Stands for one publisher's connection. A POST has none, because nothing tells when its sender has gone. */
export type Sender = object | undefined;

/** A message or a batch as it came: JSON text, or the bytes of a protobuf `Publication`. */
export type Push = string | Uint8Array;

/** Is given how many messages were not repeats, or the error. An ApiError also names the books that went stale. */
export type PushReply = (outcome: number | Error) => void;

/** How the server hands publishers' messages to the source that takes them. Each sender's calls take effect in order. */
export interface Intake {
  /** Applies the push whole or not at all, now or later. The caller may reuse its bytes once this returns. */
  receive(push: Push, reply: PushReply, sender?: Sender): void;
  /** Calls back once the sender's earlier pushes have been answered. */
  afterPushes(sender: object, callback: () => void): void;
  /** The connection has closed. */
  left(sender: object): void;
  /** Applies every push that is waiting, without a pause. */
  finish(): void;
}
