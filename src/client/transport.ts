import type { ClientOptions } from "./types.js";
import type { Notification, Reply } from "./wire.js";

export interface TransportEvents {
  opened(): void;
  /** `text` is the frame as it came, if it was JSON. */
  frame(frame: Notification | Reply, text?: string): void;
  /** Called at most once. No event follows it. */
  lost(reason: string, closeCode?: number): void;
}

/** What the browser's WebSocket and the `ws` package have in common. */
interface Socket {
  binaryType: string;
  onopen: (() => void) | null;
  onmessage: ((event: { data: string | ArrayBuffer }) => void) | null;
  onerror: ((event: { message?: string; error?: { code?: string } }) => void) | null;
  onclose: ((event: { code: number; reason: string }) => void) | null;
  send(text: string): void;
  close(): void;
  terminate?(): void;
}

type SocketClass = new (url: string, protocols: string[]) => Socket;

const SILENCE_MS = 15_000;
/** The silence timeout is split into this many periods. The client pings the server as the last one begins. */
const PERIODS = 3;

/** Node 20 has no WebSocket, and the one in later versions cannot drop a dead connection. */
async function socketClass(): Promise<SocketClass> {
  const globals = globalThis as { process?: { versions?: { node?: string } }; WebSocket?: unknown };
  const fromPackage = globals.process?.versions?.node ? (await import("ws")).WebSocket : undefined;
  return (fromPackage ?? globals.WebSocket) as SocketClass;
}

/** One attempt at a connection, which notices by itself when the server has gone silent. */
export class Transport {
  isOpen = false;
  private socket: Socket | undefined;
  private isClosed = false;
  private silentPeriods = 0;
  private readonly heartbeat: ReturnType<typeof setInterval>;

  constructor(
    url: string,
    options: ClientOptions,
    private readonly events: TransportEvents,
  ) {
    this.heartbeat = setInterval(() => this.checkSilence(), (options.silenceMs ?? SILENCE_MS) / PERIODS);
    this.open(url, options).catch((error: Error) => this.fail(error.message));
  }

  send(request: object): void {
    if (this.isOpen) this.socket?.send(JSON.stringify(request));
  }

  /** Closes the connection without firing any further event. */
  close(): void {
    const { socket } = this;
    this.isClosed = true;
    this.isOpen = false;
    clearInterval(this.heartbeat);
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = null;
    if (socket.terminate) socket.terminate();
    else socket.close();
  }

  private async open(url: string, { protobuf }: ClientOptions): Promise<void> {
    const decoder = protobuf ? new (await import("./protobuf.js")).NotificationDecoder() : undefined;
    const WebSocket = await socketClass();
    if (this.isClosed) return;
    const socket = new WebSocket(url, protobuf ? ["depthcast.protobuf"] : []);
    let fault: string | undefined;
    this.socket = socket;
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      this.isOpen = true;
      this.events.opened();
    };
    socket.onerror = ({ message, error }) => {
      fault = message || error?.code;
    };
    socket.onclose = ({ code, reason }) => this.fail(fault || reason || "the connection closed", code);
    socket.onmessage = ({ data }) => {
      this.silentPeriods = 0;
      const frame = read(() => (typeof data === "string" ? JSON.parse(data) : decoder?.decode(new Uint8Array(data))));
      if (frame) this.events.frame(frame, typeof data === "string" ? data : undefined);
      else this.fail("the server sent something that is not depthcast's protocol");
    };
  }

  private checkSilence(): void {
    this.silentPeriods++;
    if (this.silentPeriods === PERIODS - 1) this.send({ action: "ping" });
    else if (this.silentPeriods >= PERIODS) this.fail("the server does not answer");
  }

  private fail(reason: string, closeCode?: number): void {
    if (this.isClosed) return;
    this.close();
    this.events.lost(reason, closeCode);
  }
}

function read(decode: () => Notification | Reply | undefined): Notification | Reply | undefined {
  try {
    const frame = decode();
    return frame && ("notification" in frame || "result" in frame || frame.error?.code) ? frame : undefined;
  } catch {
    return undefined;
  }
}
