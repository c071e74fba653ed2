import { maxHeaderSize } from "node:http";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { messageOf } from "../../market/errors.js";

// The part of uWebSockets.js that the engine uses. It is declared here because the package may not be installed.

type Bytes = string | Uint8Array;

export interface UwsRequest {
  getMethod(): string;
  getUrl(): string;
  getQuery(): string | undefined;
  /** Gives only the first line of that name. */
  getHeader(name: string): string;
  forEach(visit: (name: string, value: string) => void): void;
}

export interface UwsResponse {
  writeStatus(status: string): UwsResponse;
  writeHeader(name: string, value: string): UwsResponse;
  end(body: Bytes): void;
  /** Sends what the socket takes without buffering. The second result says whether that was all. */
  tryEnd(body: Bytes, totalBytes: number): [ok: boolean, isDone: boolean];
  onWritable(handler: (offset: number) => boolean): void;
  getRemoteAddressAsText(): ArrayBuffer;
  close(): void;
  cork(write: () => void): void;
  onAborted(handler: () => void): void;
  onData(handler: (chunk: ArrayBuffer, isLast: boolean) => void): void;
  upgrade(data: object, key: string, protocol: string, extensions: string, context: unknown): void;
}

export interface UwsSocket {
  /** Gives 1 when all was taken without buffering. */
  send(message: Bytes, isBinary: boolean): number;
  cork(write: () => void): void;
  getBufferedAmount(): number;
  end(code: number, reason: string): void;
  close(): void;
}

/** What `upgrade` was given appears as properties of the socket. */
export interface UwsBehavior<Data> {
  maxPayloadLength: number;
  maxBackpressure: number;
  idleTimeout: number;
  upgrade(response: UwsResponse, request: UwsRequest, context: unknown): void;
  open(socket: UwsSocket & Data): void;
  message(socket: UwsSocket & Data, message: ArrayBuffer, isBinary: boolean): void;
  ping(socket: UwsSocket & Data): void;
  drain(socket: UwsSocket & Data): void;
  close(socket: UwsSocket & Data): void;
}

export interface UwsApp {
  ws<Data>(pattern: string, behavior: Partial<UwsBehavior<Data>>): void;
  any(pattern: string, handler: (response: UwsResponse, request: UwsRequest) => void): void;
  /** Calls `done` before it returns. */
  listen(host: string, port: number, options: number, done: (token: unknown) => void): void;
  close(): void;
}

export interface Uws {
  LIBUS_LISTEN_EXCLUSIVE_PORT: number;
  us_socket_local_port(token: unknown): number;
  us_listen_socket_close(token: unknown): void;
  App(): UwsApp;
  SSLApp(options: { cert_file_name: string; key_file_name: string }): UwsApp;
}

/** The official package if the user has installed it, else the bundled binary, else nothing. */
export function loadUws(
  require = createRequire(import.meta.url),
  onFault: (cause: string) => void = () => {},
): { uws: Uws; description: string } | undefined {
  // Newer builds read this as they load. Their default of 4 KB is too small for the cookies that gather on localhost.
  process.env.UWS_HTTP_MAX_HEADERS_SIZE ||= String(maxHeaderSize);
  try {
    return { uws: require("uWebSockets.js"), description: "uWebSockets.js" };
  } catch (error) {
    const cause = messageOf(error);
    if (!cause.startsWith("Cannot find module 'uWebSockets.js'")) onFault(cause.replace(/\s+/g, " "));
  }
  try {
    // That package's own entry point falls back to an imitation with no drain event, so load the binary itself.
    const root = dirname(require.resolve("@trufflesuite/uws-js-unofficial/package.json"));
    const binary = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
    return { uws: require(join(root, "binaries", binary)), description: "uWebSockets.js 20.30" };
  } catch {
    return undefined;
  }
}
