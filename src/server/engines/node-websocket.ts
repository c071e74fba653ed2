import { writeSync } from "node:fs";
import type { Duplex } from "node:stream";
import { TLSSocket } from "node:tls";
import type { WebSocket } from "ws";
import type { Frame } from "../../channels/subscriber.js";
import type { Socket, SocketHandler, Upgrade } from "./engine.js";
import { framedBytes, writeFrames } from "./websocket-frames.js";

/** The size of the shared write buffer, and so the most that a stalled socket holds beyond its unsent bytes. */
const SHARED_BYTES = 64 * 1024;
/** Under TLS even a fast reader's writes count as unsent until the event loop's next turn, so this much is allowed. */
const TLS_SLACK_BYTES = 256 * 1024;
/** Each queued write holds far more memory than a pong's few bytes, so the limits on unsent bytes would not bound them. */
const MAX_QUEUED_PONGS = 64;

/** Every socket frames its writes here. Streams still hold the bytes before `sharedFrom`, so those must not change. */
let shared = Buffer.allocUnsafeSlow(SHARED_BYTES);
let sharedFrom = 0;

/** Hands an open WebSocket to the application. `stream` is the TCP or TLS connection under it. */
export function attach(socket: WebSocket, stream: Duplex, upgrade: Upgrade): void {
  const handler = upgrade.accept(new NodeSocket(socket, stream, upgrade.protocol !== undefined));
  socket.on("message", (data: Buffer, isBinary) => handler.message(data, isBinary));
  answerPings(socket, stream, handler);
  socket.on("close", () => handler.closed());
  // `ws` closes the socket itself after a protocol error, with the fitting code.
  socket.on("error", () => {});
  stream.on("drain", () => handler.drained());
}

/** Once the queue of pongs is full, only the latest ping is answered, as RFC 6455 allows in section 5.5.3. */
function answerPings(socket: WebSocket, stream: Duplex, handler: SocketHandler): void {
  let queued = 0;
  let latest: Uint8Array | undefined;
  const pong = (payload: Uint8Array) => {
    queued++;
    socket.pong(payload, false, written);
  };
  const written = () => {
    if (--queued > 0 || !latest) return;
    pong(latest);
    latest = undefined;
    // So few bytes may not have passed the stream's high-water mark, and then it emits no `drain`.
    if (!stream.writableNeedDrain) handler.drained();
  };
  socket.on("ping", (data) => {
    // Without a copy, each pong would keep alive the whole chunk that its ping came in.
    const payload = new Uint8Array(data);
    if (latest || queued >= MAX_QUEUED_PONGS) latest = payload;
    else pong(payload);
    handler.pinged(latest !== undefined);
  });
}

/**
 * Writes data frames straight to the stream, as `ws` spends several objects and two writes on each. `ws` still reads,
 * and sends pings, pongs and the close frame. Those queue in the same stream, so none lands inside a data frame.
 */
class NodeSocket implements Socket {
  /** Never below the stream's high-water mark, as the stream emits `drain` only after passing that. */
  private readonly fullAt: number;
  private readonly descriptor: number;

  constructor(
    private readonly socket: WebSocket,
    private readonly stream: Duplex,
    private readonly isBinary: boolean,
  ) {
    this.fullAt = Math.max(stream.writableHighWaterMark, stream instanceof TLSSocket ? TLS_SLACK_BYTES : 0);
    this.descriptor = descriptorOf(stream);
  }

  write(frames: readonly Frame[]): boolean {
    const { stream } = this;
    // No data may follow a close frame.
    if (this.socket.readyState !== this.socket.OPEN) return false;
    const size = framedBytes(frames);
    // Writes that must queue get their own memory, or each small one could keep a whole shared buffer alive.
    if (size > SHARED_BYTES || stream.writableLength > 0) this.writeOwn(frames, size);
    else this.writeShared(frames, size);
    return stream.writableLength < this.fullAt;
  }

  unsentBytes(): number {
    return this.stream.writableLength;
  }

  close(code: number, reason: string): void {
    this.socket.close(code, reason);
  }

  drop(): void {
    this.socket.terminate();
  }

  private writeOwn(frames: readonly Frame[], size: number): void {
    const own = Buffer.allocUnsafeSlow(size);
    writeFrames(frames, this.isBinary, own, 0);
    this.stream.write(own);
  }

  private writeShared(frames: readonly Frame[], size: number): void {
    if (sharedFrom + size > SHARED_BYTES) {
      shared = Buffer.allocUnsafeSlow(SHARED_BYTES);
      sharedFrom = 0;
    }
    writeFrames(frames, this.isBinary, shared, sharedFrom);
    const written = this.writeDirectly(size);
    if (written === size) return;
    this.stream.write(shared.subarray(sharedFrom + written, sharedFrom + size));
    // The stream keeps the bytes when the kernel took only a part, and always under TLS.
    if (this.stream.writableLength > 0) sharedFrom += size;
  }

  /** Gives how many bytes the kernel took. Going round the stream saves an eighth of the CPU with many clients. */
  private writeDirectly(size: number): number {
    // Once the stream is destroyed, its descriptor may be another connection's.
    if (this.descriptor < 0 || !this.stream.writable) return 0;
    try {
      return writeSync(this.descriptor, shared, sharedFrom, size);
    } catch {
      // The socket is full or broken. Writing to the stream handles both cases.
      return 0;
    }
  }
}

/** The socket's file descriptor. Negative under TLS, on Windows, or if Node drops this undocumented property. */
function descriptorOf(stream: Duplex): number {
  const descriptor = (stream as { _handle?: { fd?: unknown } })._handle?.fd;
  return typeof descriptor === "number" && !(stream instanceof TLSSocket) ? descriptor : -1;
}
