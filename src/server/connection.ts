import type { Hub } from "../channels/hub.js";
import { Subscriber } from "../channels/subscriber.js";
import type { Conversation, Dialect } from "../protocols/dialect.js";
import type { Log } from "../runtime/log.js";
import type { Socket, SocketHandler } from "./engines/engine.js";

/** Notifications stop while a client is blocked, so only replies that it never reads can pile up this high. */
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;

export interface ConnectionContext {
  hub: Hub;
  log: Log;
  open: Set<Connection>;
}

/** Joins one socket to its subscriber and its dialect. */
export class Connection implements SocketHandler {
  private readonly subscriber: Subscriber;
  private readonly conversation: Conversation;

  constructor(
    private readonly socket: Socket,
    dialect: Dialect,
    private readonly isProtobuf: boolean,
    private readonly context: ConnectionContext,
  ) {
    this.subscriber = new Subscriber(socket, context.hub, (name, refusal) =>
      this.conversation.refused?.(name, refusal),
    );
    this.conversation = dialect(this.subscriber, context.hub);
    context.open.add(this);
  }

  message(data: Buffer, isBinary: boolean): void {
    const { conversation } = this;
    try {
      if (isBinary && this.isProtobuf && conversation.receiveProtobuf) conversation.receiveProtobuf(data);
      else conversation.receive(data.toString());
    } catch (error) {
      this.context.log.error({ err: error }, "A request failed unexpectedly");
      this.socket.close(1011, "internal error");
    }
    if (this.subscriber.blocked && this.socket.unsentBytes() > MAX_UNSENT_BYTES) this.socket.terminate();
  }

  drained(): void {
    this.subscriber.drained();
  }

  closed(): void {
    this.context.open.delete(this);
    this.subscriber.close();
    this.conversation.closed?.();
  }

  goAway(): void {
    this.socket.close(1001, "server stopping");
  }
}
