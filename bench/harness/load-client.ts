import { connect, type Socket } from "node:net";
import { connect as connectSecurely, type SecureContext } from "node:tls";
import { now } from "./time.js";

export interface Greeting {
  path: string;
  protocol?: string;
  /** Set for TLS: it holds the server's certificate. */
  tlsContext?: SecureContext;
  /** Sent as one frame once the socket is open. */
  request?: string;
  /** Set for NATS, whose frames carry a stream: messages are then counted by this size. */
  streamedMessageBytes?: number;
}

const READ_BUFFER = Buffer.alloc(1 << 20);
const TIME_FIELD = Buffer.from('"time":');
const NOTHING = Buffer.alloc(0);
const TEXT = 0x81;
const PONG = 0x8a;

/** A WebSocket client that only walks frame headers, so that the load costs less than the server. */
export class LoadClient {
  isOpen = false;
  frames = 0;
  bytes = 0;
  /** Gets every frame. Only a sample of clients can afford it. */
  onFrame: ((frame: Buffer) => void) | undefined;
  /** Gets, for each read, the `time` in its last whole frame and the time of the read, both in milliseconds. */
  onRead: ((stampedAt: number, readAt: number) => void) | undefined;
  readonly socket: Socket;
  private partial = NOTHING;

  constructor(
    port: number,
    private readonly greeting: Greeting,
    onFailure: (error: Error) => void,
  ) {
    const callback = (length: number) => {
      this.read(READ_BUFFER.subarray(0, length));
      return true;
    };
    const options = { port, host: "127.0.0.1", noDelay: true, onread: { buffer: READ_BUFFER, callback } };
    this.socket = greeting.tlsContext
      ? connectSecurely({ ...options, secureContext: greeting.tlsContext })
      : connect(options);
    this.socket.on("error", onFailure).on("end", () => onFailure(new Error("The server closed a connection.")));
    this.socket.write(
      `GET ${greeting.path} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n` +
        (greeting.protocol ? `Sec-WebSocket-Protocol: ${greeting.protocol}\r\n` : "") +
        "Sec-WebSocket-Key: ZGVwdGhjYXN0LWJlbmNoIQ==\r\nSec-WebSocket-Version: 13\r\n\r\n",
    );
  }

  get messages(): number {
    const size = this.greeting.streamedMessageBytes;
    return size ? this.bytes / size : this.frames;
  }

  close(): void {
    this.socket.removeAllListeners("end");
    if (this.greeting.tlsContext) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  private read(chunk: Buffer): void {
    const data = this.partial.length > 0 ? Buffer.concat([this.partial, chunk]) : chunk;
    let at = this.isOpen ? 0 : this.readHandshake(data);
    const first = at;
    while (this.isOpen && at + 2 <= data.length) {
      const short = data[at + 1];
      const start = at + (short < 126 ? 2 : short === 126 ? 4 : 10);
      if (start > data.length) break;
      const end = start + (short < 126 ? short : short === 126 ? data.readUInt16BE(at + 2) : data.readUInt32BE(at + 6));
      if (end > data.length) break;
      if ((data[at] & 0x0f) === 9) {
        this.socket.write(clientFrame(data.subarray(start, end), PONG));
      } else {
        this.frames++;
        this.bytes += end - start;
        this.onFrame?.(data.subarray(start, end));
      }
      at = end;
    }
    this.partial = at === data.length ? NOTHING : Buffer.from(data.subarray(at));
    const field = this.onRead && at > first ? data.lastIndexOf(TIME_FIELD, Math.max(0, at - 20)) : -1;
    if (field >= 0) this.onRead?.(Number.parseFloat(data.toString("latin1", field + 7, field + 24)) * 1000, now());
  }

  private readHandshake(data: Buffer): number {
    const end = data.indexOf("\r\n\r\n");
    if (end < 0) return 0;
    if (!data.includes("HTTP/1.1 101")) throw new Error(`The upgrade was refused: ${data.subarray(0, end)}`);
    this.isOpen = true;
    if (this.greeting.request) this.socket.write(clientFrame(Buffer.from(this.greeting.request)));
    return end + 4;
  }
}

/** A mask of zeros leaves the payload as it is. */
export function clientFrame(payload: Buffer, opening = TEXT): Buffer {
  const { length } = payload;
  const size = length < 126 ? [0x80 | length] : [0xfe, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([opening, ...size, 0, 0, 0, 0]), payload]);
}
