import type { Hub } from "../channels/hub.js";
import { Subscriber } from "../channels/subscriber.js";
import type { Conversation, Dialect, Peer } from "../protocols/dialect.js";
import type { Cancel, Clock } from "../runtime/clock.js";
import type { Limits } from "../runtime/limits.js";
import type { Log } from "../runtime/log.js";
import type { Role } from "./access.js";
import { Allowance, BURST_SECONDS } from "./allowance.js";
import type { Socket, SocketHandler } from "./engines/engine.js";
import type { Keys } from "./keys.js";

/** Close codes and reasons. A client should reconnect, except after 1009 and 4401, which would only recur. */
export const CLOSINGS = {
  stopping: [1001, "server stopping, reconnect"],
  frame_too_large: [1009, "frame too large"],
  internal_error: [1011, "internal error, reconnect"],
  no_login: [4401, "auth timeout"],
  too_slow: [4408, "reading too slowly, reconnect"],
  too_many_requests: [4429, "too many requests, reconnect later"],
} as const;
export type Closing = keyof typeof CLOSINGS;

/** Each this many bytes count as an extra request, as a long request names many channels. */
const BYTES_PER_CHARGE = 256;

export interface ConnectionContext {
  hub: Hub;
  limits: Limits;
  clock: Clock;
  log: Log;
  closing(why: Closing): void;
  closed(connection: Connection): void;
}

/** What was settled when the connection was admitted. */
export interface Terms {
  dialect: Dialect;
  /** The dialect's name in metrics. */
  label: string;
  role: Role;
  keys: Keys;
  address: string;
  isLoggedIn: boolean;
  isProtobuf: boolean;
}

/** Joins one socket to its subscriber and its dialect, and holds it to the limits. */
export class Connection implements SocketHandler, Peer {
  readonly subscriber: Subscriber;
  isLoggedIn: boolean;
  private readonly conversation: Conversation;
  private readonly requests: Allowance;
  private readonly cancelDeadline: Cancel | undefined;
  private stalledSince = 0;
  private isClosing = false;

  constructor(
    private readonly socket: Socket,
    readonly terms: Terms,
    private readonly context: ConnectionContext,
  ) {
    const { hub, limits, clock } = context;
    this.subscriber = new Subscriber(socket, hub, (name, refusal) => this.conversation.refused?.(name, refusal));
    this.requests = new Allowance(limits.maxRequestsPerSecond, limits.maxRequestsPerSecond * BURST_SECONDS);
    this.isLoggedIn = terms.isLoggedIn;
    if (!this.isLoggedIn)
      this.cancelDeadline = clock.after(limits.maxLoginSeconds * 1000, () => this.close("no_login"));
    this.conversation = terms.dialect(this);
  }

  get hub(): Hub {
    return this.context.hub;
  }

  logIn(key: string): void {
    this.terms.keys.check(key, this.terms.address);
    this.isLoggedIn = true;
    this.cancelDeadline?.();
  }

  charge(requests: number): void {
    this.requests.spend(requests);
  }

  replyLater(reply: Promise<string>): void {
    reply.then(
      (text) => this.isClosing || this.subscriber.send(text),
      (error) => this.crash(error),
    );
  }

  message(data: Buffer, isBinary: boolean): void {
    const { conversation, terms } = this;
    const { maxFrameBytes, maxPublishBytes } = this.context.limits;
    // Publishers have no rate limit, as they must send as fast as their books change.
    const isPublisher = terms.role === "publisher" && this.isLoggedIn;
    if (data.length > (isPublisher ? maxPublishBytes : maxFrameBytes)) this.close("frame_too_large");
    if (!this.admit(isPublisher ? 0 : 1 + Math.floor(data.length / BYTES_PER_CHARGE))) return;
    try {
      if (isBinary && terms.isProtobuf && conversation.receiveProtobuf) conversation.receiveProtobuf(data);
      else conversation.receive(data.toString());
    } catch (error) {
      this.crash(error);
    }
  }

  pinged(): void {
    this.admit(1);
  }

  drained(): void {
    this.stalledSince = 0;
    this.subscriber.drained();
  }

  /** Called every few seconds. */
  checkStall(now: number): void {
    if (!this.subscriber.blocked) return;
    this.stalledSince ||= now;
    if (now - this.stalledSince >= this.context.limits.maxStallSeconds * 1000) this.close("too_slow");
  }

  close(why: Closing): void {
    if (this.isClosing) return;
    if (why === "stopping") this.conversation.stopping?.();
    this.subscriber.flush();
    this.end();
    this.context.closing(why);
    const [code, reason] = CLOSINGS[why];
    this.socket.close(code, reason);
  }

  closed(): void {
    this.end();
    this.context.closed(this);
  }

  /**
   * Charges the rate limit; false if the connection is closing. It also bounds unread replies, which unlike
   * notifications are still sent to a blocked client.
   */
  private admit(cost: number): boolean {
    const { clock, limits } = this.context;
    if (cost > 0 && this.requests.isSpent(clock.now())) this.close("too_many_requests");
    else if (this.socket.unsentBytes() > limits.maxUnsentBytes) this.close("too_slow");
    this.requests.spend(cost);
    return !this.isClosing;
  }

  private crash(error: unknown): void {
    this.context.log.error({ err: error }, "A request failed unexpectedly");
    this.close("internal_error");
  }

  private end(): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.cancelDeadline?.();
    this.subscriber.close();
    this.conversation.closed?.();
  }
}
