import type { Format } from "../channels/audience.js";
import type { ChannelPlan } from "../channels/channel.js";
import type { Hub } from "../channels/hub.js";
import type { Subscriber } from "../channels/subscriber.js";
import { ApiError } from "../market/errors.js";
import type { Market } from "../market/market.js";
import type { Work } from "../runtime/work.js";

/** A connection as its dialect sees it. Replies go out through the subscriber, in order with the notifications. */
export interface Peer {
  readonly subscriber: Subscriber;
  readonly hub: Hub;
  readonly isLoggedIn: boolean;
  /** Seconds until its token expires; undefined for a key. */
  readonly expiresIn: number | undefined;
  /**
   * Takes a key or a token. Throws `unauthorized`, or `limit_exceeded` after many wrong keys or while a provider's keys
   * cannot be fetched, and then leaves an earlier login as it was. Any key passes where none is configured. A publisher's
   * login never waits.
   */
  logIn(key: string): Work;
  /** Pauses this request, and those behind it, until the promise settles. */
  wait(promise: Promise<void>): Work;
  /** Charges costly work to the rate limit, as this many extra requests. */
  charge(requests: number): void;
  /** Sends a reply that was not ready when its request ended. */
  replyLater(reply: Promise<string>): void;
}

export interface ProtocolSession {
  /** Its clients take any close frame as final. */
  readonly reconnectsOnlyIfDropped?: boolean;
  /** A reader's request is returned as work, which the connection runs in its turn. A publisher's is applied at once. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a publisher's handler returns nothing
  receive(text: string): Work | void;
  /** A binary frame on a connection that asked for protobuf. Any other frame is read as text. */
  receiveProtobuf?(bytes: Uint8Array): void;
  /** Never called in the middle of a request. */
  refused?(name: string, refusal: ApiError): void;
  /** The server is about to close the connection and stop. */
  stopping?(): void;
  closed?(): void;
}

export type Dialect = (peer: Peer) => ProtocolSession;

/** What a channel's name asks for. */
export interface ChannelRequest {
  plan: Omit<ChannelPlan<unknown>, "create">;
  subscribe(peer: Peer): Work;
}

export const channelRequest = <Update>(plan: ChannelPlan<Update>, format: Format<Update>): ChannelRequest => ({
  plan,
  subscribe: (peer) => subscribe(peer, plan, format),
});

/** This is not written inline, as each generator function that is made costs V8 long-lived memory. */
function* subscribe<Update>(peer: Peer, plan: ChannelPlan<Update>, format: Format<Update>): Work {
  if (peer.hub.market.mayNeedWait) yield* peer.hub.market.readable(plan.symbol, peer);
  peer.hub.subscribe(peer.subscriber, plan, format);
}

/** Pauses the request for as long as `nextList` gives a list of instruments to wait for, which is only at the start. */
export function* awaitLists(peer: Peer, nextList: (market: Market) => Promise<void> | undefined): Work {
  const { market } = peer.hub;
  while (market.isLoading) {
    const list = nextList(market);
    if (!list) return;
    yield* peer.wait(list);
  }
}

export const MAX_CHANNELS_PER_REQUEST = 10_000;

export function requireLogin({ isLoggedIn }: Peer): void {
  if (!isLoggedIn) throw new ApiError("unauthorized", 'Send {"action":"authenticate","api_key":"…"} first.');
}

/** Handles the `authenticate` action, and gives its result. */
export function* authenticate(peer: Peer, { api_key: key }: Record<string, unknown>): Work<string> {
  if (typeof key !== "string") throw new ApiError("invalid_request", '"api_key" must be a string.');
  yield* peer.logIn(key);
  return "authenticated";
}
