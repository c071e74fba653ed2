import type { Hub } from "../channels/hub.js";
import type { Subscriber } from "../channels/subscriber.js";
import type { Refusal } from "../market/refusal.js";

/** One connection's side of a dialect. Replies go out through its subscriber, in order with the notifications. */
export interface Conversation {
  receive(text: string): void;
  /** A binary frame on a connection that asked for protobuf. Any other frame is read as text. */
  receiveProtobuf?(bytes: Uint8Array): void;
  refused?(name: string, refusal: Refusal): void;
  closed?(): void;
}

export type Dialect = (subscriber: Subscriber, hub: Hub) => Conversation;
