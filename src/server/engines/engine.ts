import type { Frame } from "../../channels/subscriber.js";

export const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
/** A peer that sends nothing for this long, not even a pong, is gone. */
export const IDLE_SECONDS = 120;

/** Valid only until the handler returns. */
export interface HttpRequest {
  /** In lower case. */
  method: string;
  path: string;
  /** Without the question mark. */
  query: string;
  /** Takes a name in lower case; gives "" if it is absent. */
  header(name: string): string;
  /** Rejects with a Refusal past MAX_MESSAGE_BYTES. */
  body(): Promise<Buffer>;
}

export interface HttpResponse {
  status: number;
  /** The media type; JSON unless given. */
  type?: string;
  headers?: Record<string, string>;
  body: string | Uint8Array;
}

/** Safe to use after it has closed. */
export interface Socket {
  /** Sends all the frames in one write. False if some had to be buffered; `drained` follows then. */
  write(frames: readonly Frame[]): boolean;
  unsentBytes(): number;
  close(code: number, reason: string): void;
  terminate(): void;
}

export interface SocketHandler {
  /** `data` is valid only until this returns. */
  message(data: Buffer, isBinary: boolean): void;
  drained(): void;
  closed(): void;
}

export interface Upgrade {
  /** The subprotocol agreed on. With one, frames of bytes are sent as binary; without, all are text. */
  protocol: string | undefined;
  accept(socket: Socket): SocketHandler;
}

export interface Application {
  /** Never throws or rejects. */
  request(request: HttpRequest): HttpResponse | Promise<HttpResponse>;
  /** A response refuses. */
  upgrade(request: HttpRequest): HttpResponse | Upgrade;
}

export interface Listener {
  port: number;
  /** Stops listening and drops the connections that remain. */
  close(): Promise<void>;
}

export interface Engine {
  name: "uws" | "node";
  description: string;
  /** `host` is an IP address. Rejects with a system error such as EADDRINUSE. */
  listen(host: string, port: number, application: Application): Promise<Listener>;
}
