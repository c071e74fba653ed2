import type { Cancel, Clock } from "../runtime/clock.js";
import type { ReconnectingSocket, SocketOptions } from "./reconnecting-socket.js";
import type { DecoderContext } from "./upstream-spec.js";

/** The longest that a replaced socket stays open beside its successor. */
const MAX_OVERLAP_MS = 30_000;

/** Keeps a socket that is being replaced open until the new one delivers, so that nothing goes stale in between. */
export class SocketHandover {
  /**
   * What the old socket's decoder reports to. Its data still reaches the feeds. What it says of subscriptions is
   * ignored, as those now belong to the new socket, and any trouble on it ends the handover.
   */
  readonly context: DecoderContext;
  private old: { socket: ReconnectingSocket<SocketOptions>; cancelTimeout: Cancel } | undefined;

  constructor(
    current: DecoderContext,
    /** Called when the old socket has been closed, to mark whatever the new one does not deliver yet as stale. */
    private readonly onFinish: () => void,
    private readonly clock: Clock,
  ) {
    const ignore = () => {};
    this.context = {
      feeds: current.feeds,
      malformed: (cause) => current.malformed(cause),
      resync: (mode, key, reason) => current.resync(mode, key, reason),
      commit: () => current.commit(),
      disconnected: () => this.finish(),
      halted: () => this.finish(),
      ...{ send: ignore, sendHeartbeat: ignore, loggedIn: ignore, confirmed: ignore, verified: ignore },
      ...{ throttled: ignore, resumed: ignore, reconnect: ignore, refused: ignore },
    };
  }

  get isUnderWay(): boolean {
    return this.old !== undefined;
  }

  begin(socket: ReconnectingSocket<SocketOptions>): void {
    socket.isRetiring = true;
    this.old = { socket, cancelTimeout: this.clock.after(MAX_OVERLAP_MS, () => this.finish()) };
  }

  finish(): void {
    if (!this.old) return;
    this.abort();
    this.onFinish();
  }

  /** Closes the old socket without calling `onFinish`. */
  abort(): void {
    this.old?.cancelTimeout();
    this.old?.socket.close();
    this.old = undefined;
  }
}
