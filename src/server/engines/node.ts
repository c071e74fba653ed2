import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type RequestListener, STATUS_CODES } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { collectBody } from "./body.js";
import {
  type Application,
  type Engine,
  frameCap,
  type HttpRequest,
  type HttpResponse,
  PUBLISH_PATH,
  type Socket,
  type SocketHandler,
} from "./engine.js";

const AS_TEXT = { binary: false };
const BY_TYPE = {};
/** Replies that one HTTP connection may leave unread. */
const MAX_PIPELINED = 16;

export const nodeEngine: Engine = {
  name: "node",
  description: "portable (node:http and ws)",
  async listen({ host, port, tls, reusePort, limits }, application) {
    if (reusePort && !canReusePort()) throw new Error("the portable engine shares a port only on Node 22.12 or later");
    const protocols = new WeakMap<IncomingMessage, string | undefined>();
    const [readers, publishers] = ["", PUBLISH_PATH].map(
      (path) =>
        new WebSocketServer({
          noServer: true,
          maxPayload: frameCap(limits, path),
          handleProtocols: (_offered, request) => protocols.get(request) ?? false,
        }),
    );
    const sockets = () => [...readers.clients, ...publishers.clients];
    const unanswered = new WeakSet<WebSocket>();
    const server = tls
      ? createSecureServer({ cert: readFileSync(tls.certFile), key: readFileSync(tls.keyFile) }, answerer(application))
      : createServer(answerer(application));
    // Connections that have not sent a request yet do not count towards the limits, so they get little time.
    server.headersTimeout = 10_000;
    server.on("upgrade", (raw, stream, head) => {
      const request = readRequest(raw);
      const upgrade = application.upgrade(request);
      if ("status" in upgrade) return refuseUpgrade(stream, upgrade);
      protocols.set(raw, upgrade.protocol);
      (request.path === PUBLISH_PATH ? publishers : readers).handleUpgrade(raw, stream, head, (socket) => {
        stream.on("data", () => unanswered.delete(socket));
        attach(socket, stream, upgrade.accept(corked(socket, stream, upgrade.protocol ? BY_TYPE : AS_TEXT)));
      });
    });
    const address = { host, port, backlog: 4096, reusePort };
    await once(server.listen(address), "listening");
    // Errors while accepting, such as running out of file descriptors, are temporary.
    server.on("error", () => {});
    const pinging = setInterval(() => ping(sockets(), unanswered), limits.maxIdleSeconds * 500);
    return {
      port: (server.address() as AddressInfo).port,
      async close() {
        clearInterval(pinging);
        for (const socket of sockets()) socket.terminate();
        server.close().closeAllConnections();
      },
    };
  },
};

/** Older versions of Node silently ignore `reusePort`. */
function canReusePort(): boolean {
  const [major, minor] = process.versions.node.split(".").map(Number);
  return major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);
}

function answerer(application: Application): RequestListener {
  const unread = new WeakMap<object, number>();
  return async (request, response) => {
    const { socket } = request;
    const count = (change: number) => unread.set(socket, (unread.get(socket) ?? 0) + change).get(socket) ?? 0;
    if (count(1) > MAX_PIPELINED) return socket.destroy();
    response.on("finish", () => count(-1));
    const reply = await application.request(readRequest(request));
    return response.writeHead(reply.status, headersOf(reply)).end(reply.body);
  };
}

function readRequest(request: IncomingMessage): HttpRequest {
  const [path, ...query] = (request.url ?? "/").split("?");
  return {
    method: request.method?.toLowerCase() ?? "",
    path,
    query: query.join("?"),
    header: (name) => String(request.headers[name] ?? ""),
    address: () => request.socket.remoteAddress ?? "",
    body: (maxBytes) =>
      collectBody(maxBytes, (add) => {
        request.on("data", (chunk) => add(chunk, false)).on("end", () => add(new Uint8Array(), true));
      }),
  };
}

const headersOf = ({ type = "application/json", headers, body }: HttpResponse) => ({
  "Content-Type": type,
  "Content-Length": Buffer.byteLength(body),
  ...headers,
});

function refuseUpgrade(stream: Duplex, reply: HttpResponse): void {
  const headers = Object.entries(headersOf(reply)).map(([name, value]) => `${name}: ${value}\r\n`);
  stream.on("error", () => stream.destroy());
  stream.write(
    `HTTP/1.1 ${reply.status} ${STATUS_CODES[reply.status]}\r\n${headers.join("")}Connection: close\r\n\r\n`,
  );
  stream.end(reply.body, () => stream.destroy());
}

function attach(socket: WebSocket, stream: Duplex, handler: SocketHandler): void {
  socket.on("message", (data: Buffer, isBinary) => handler.message(data, isBinary));
  socket.on("ping", () => handler.pinged());
  socket.on("close", () => handler.closed());
  // `ws` closes the socket itself after a protocol error, with the fitting code.
  socket.on("error", () => {});
  stream.on("drain", () => handler.drained());
}

const corked = (socket: WebSocket, stream: Duplex, sendOptions: { binary?: boolean }): Socket => ({
  write(frames) {
    if (socket.readyState !== socket.OPEN) return false;
    stream.cork();
    for (const frame of frames) socket.send(frame, sendOptions);
    stream.uncork();
    // Only past this mark does a stream promise a drain event.
    return stream.writableLength < stream.writableHighWaterMark;
  },
  unsentBytes: () => stream.writableLength,
  close: (code, reason) => socket.close(code, reason),
});

function ping(sockets: WebSocket[], unanswered: WeakSet<WebSocket>): void {
  for (const socket of sockets) {
    if (unanswered.has(socket)) socket.terminate();
    else socket.ping();
    unanswered.add(socket);
  }
}
