import { once } from "node:events";
import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import type { AddressInfo } from "node:net";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { collectBody } from "./body.js";
import {
  type Engine,
  type HttpRequest,
  type HttpResponse,
  IDLE_SECONDS,
  MAX_MESSAGE_BYTES,
  type Socket,
  type SocketHandler,
} from "./engine.js";

const AS_TEXT = { binary: false };

export const nodeEngine: Engine = {
  name: "node",
  description: "portable (node:http and ws)",
  async listen(host, port, application) {
    const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_MESSAGE_BYTES });
    const unanswered = new WeakSet<WebSocket>();
    const server = createServer(async (request, response) => {
      const { status, body } = await application.request(readRequest(request));
      response.writeHead(status, { "Content-Type": "application/json", "Content-Length": Buffer.byteLength(body) });
      response.end(body);
    });
    server.on("upgrade", (request, stream, head) => {
      const accept = application.upgrade(readRequest(request));
      if (typeof accept !== "function") return refuseUpgrade(stream, accept);
      sockets.handleUpgrade(request, stream, head, (socket) => {
        stream.on("data", () => unanswered.delete(socket));
        attach(socket, stream, accept(corked(socket, stream)));
      });
    });
    await once(server.listen({ host, port, backlog: 4096 }), "listening");
    const pinging = setInterval(() => ping(sockets.clients, unanswered), IDLE_SECONDS * 1000);
    return {
      port: (server.address() as AddressInfo).port,
      async close() {
        clearInterval(pinging);
        for (const socket of sockets.clients) socket.terminate();
        server.close().closeAllConnections();
        await once(server, "close");
      },
    };
  },
};

function readRequest(request: IncomingMessage): HttpRequest {
  const [path, ...query] = (request.url ?? "/").split("?");
  return {
    method: request.method?.toLowerCase() ?? "",
    path,
    query: query.join("?"),
    header: (name) => String(request.headers[name] ?? ""),
    body: () =>
      collectBody((add) => {
        request.on("data", (chunk) => add(chunk, false)).on("end", () => add(new Uint8Array(), true));
      }),
  };
}

function refuseUpgrade(stream: Duplex, { status, body }: HttpResponse): void {
  const headers = `Content-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
  stream.on("error", () => stream.destroy());
  stream.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n`);
  stream.end(body, () => stream.destroy());
}

function attach(socket: WebSocket, stream: Duplex, handler: SocketHandler): void {
  socket.on("message", (data) => handler.message(data.toString()));
  socket.on("close", () => handler.closed());
  // `ws` closes the socket itself after a protocol error, with the fitting code.
  socket.on("error", () => {});
  stream.on("drain", () => handler.drained());
}

const corked = (socket: WebSocket, stream: Duplex): Socket => ({
  write(frames) {
    if (socket.readyState !== socket.OPEN) return false;
    stream.cork();
    for (const frame of frames) socket.send(frame, AS_TEXT);
    stream.uncork();
    // Only past this mark does a stream promise a drain event.
    return stream.writableLength < stream.writableHighWaterMark;
  },
  unsentBytes: () => stream.writableLength,
  close: (code, reason) => socket.close(code, reason),
  terminate: () => socket.terminate(),
});

function ping(sockets: Set<WebSocket>, unanswered: WeakSet<WebSocket>): void {
  for (const socket of sockets) {
    if (unanswered.has(socket)) socket.terminate();
    else socket.ping();
    unanswered.add(socket);
  }
}
