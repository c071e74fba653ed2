import type { Clock } from "../../runtime/clock.js";
import type { Observer, SocketObserver } from "../../runtime/environment.js";

/** Frames past this many bytes are counted and not kept. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;

export interface Frame {
  /** Unix milliseconds. */
  time: number;
  /** How many messages had been sent on the socket by then, not counting heartbeats. */
  sent: number;
  bytes: Buffer;
  isBinary: boolean;
  /** True if it decoded without error, as market data of a subscribed instrument. */
  isData: boolean;
}

export interface SocketLog {
  url: string;
  secrets: string[];
  hasOpened: boolean;
  isClosed: boolean;
  fault?: { reason: string; refused: "login" | "load" | "region" | undefined };
  frames: Frame[];
}

/** What happened on a source's sockets during a check. */
export class TrafficLog implements Observer {
  /** In the order of the attempts to connect. */
  readonly sockets: SocketLog[] = [];
  frameCount = 0;
  skipCount = 0;
  firstSkip: string | undefined;
  private bytesLeft: number;
  private latest: Frame | undefined;

  constructor(
    private readonly clock: Clock,
    keepsFrames: boolean,
  ) {
    this.bytesLeft = keepsFrames ? MAX_KEPT_BYTES : -1;
  }

  get hasOpened(): boolean {
    return this.sockets.some(({ hasOpened }) => hasOpened);
  }

  /** True once every socket has closed, and one of them by a fault. */
  get hasFailed(): boolean {
    return this.sockets.every(({ isClosed }) => isClosed) && this.sockets.some(({ fault }) => fault);
  }

  connecting(url: string, secrets: string[]): SocketObserver {
    const socket: SocketLog = { url, secrets, hasOpened: false, isClosed: false, frames: [] };
    let sent = 0;
    this.sockets.push(socket);
    return {
      opened: () => Object.assign(socket, { hasOpened: true }),
      sent: () => sent++,
      received: (bytes, isBinary, isData) => {
        this.frameCount++;
        this.bytesLeft -= bytes.length;
        this.latest = undefined;
        if (this.bytesLeft < 0) return;
        this.latest = { time: this.clock.now(), sent, bytes: Buffer.from(bytes), isBinary, isData };
        socket.frames.push(this.latest);
      },
      failed: (reason, refused) => Object.assign(socket, { fault: { reason, refused } }),
      closed: () => Object.assign(socket, { isClosed: true }),
    };
  }

  skipped(what: string): void {
    this.skipCount++;
    this.firstSkip ??= what;
    this.unmatchedFrame();
  }

  unmatchedFrame(): void {
    if (this.latest) this.latest.isData = false;
  }
}
