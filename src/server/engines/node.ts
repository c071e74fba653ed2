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
const BY_TYPE = {};

export const nodeEngine: Engine = {
  name: "node",
  description: "portable (node:http and ws)",
  async listen(host, port, application) {
    const protocols = new WeakMap<IncomingMessage, string | undefined>();
    const sockets = new WebSocketServer({
      noServer: true,
      maxPayload: MAX_MESSAGE_BYTES,
      handleProtocols: (_offered, request) => protocols.get(request) ?? false,
    });
    const unanswered = new WeakSet<WebSocket>();
    const server = createServer(async (request, response) => {
      const reply = await application.request(readRequest(request));
      response.writeHead(reply.status, headersOf(reply)).end(reply.body);
    });
    server.on("upgrade", (request, stream, head) => {
      const upgrade = application.upgrade(readRequest(request));
      if ("status" in upgrade) return refuseUpgrade(stream, upgrade);
      protocols.set(request, upgrade.protocol);
      sockets.handleUpgrade(request, stream, head, (socket) => {
        stream.on("data", () => unanswered.delete(socket));
        attach(socket, stream, upgrade.accept(corked(socket, stream, upgrade.protocol ? BY_TYPE : AS_TEXT)));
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
  terminate: () => socket.terminate(),
});

function ping(sockets: Set<WebSocket>, unanswered: WeakSet<WebSocket>): void {
  for (const socket of sockets) {
    if (unanswered.has(socket)) socket.terminate();
    else socket.ping();
    unanswered.add(socket);
  }
}
