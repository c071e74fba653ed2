import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import { createServer as createSecureServer, Server as SecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import type { WebSocket } from "ws";
import { loadWs } from "../../runtime/package-files.js";
import { readCertificate } from "../auth/tls-certificate.js";
import { type Engine, frameCap, type HttpResponse, PUBLISH_PATH, type Upgrade } from "./engine.js";
import { readRequest, refuseUpgrade, requestListener, WebSocketOrPlainRequest } from "./node-http.js";
import { attach } from "./node-websocket.js";

export const nodeEngine: Engine = {
  name: "node",
  description: "portable (node:http and ws)",
  async listen({ host, port, tls, reusePort, limits }, application) {
    if (reusePort && !canReusePort()) throw new Error("the portable engine shares a port only on Node 22.12 or later");
    const { WebSocketServer } = loadWs();
    const protocols = new WeakMap<IncomingMessage, string | undefined>();
    const [readers, publishers] = ["", PUBLISH_PATH].map(
      (path) =>
        new WebSocketServer({
          noServer: true,
          // When its own pongs pile up, `ws` drops the peer without a close code.
          autoPong: false,
          maxPayload: frameCap(limits, path),
          handleProtocols: (_offered, request) => protocols.get(request) ?? false,
        }),
    );
    const sockets = () => [...readers.clients, ...publishers.clients];
    const awaitingPong = new WeakSet<WebSocket>();
    const http = { IncomingMessage: WebSocketOrPlainRequest };
    const server = tls
      ? createSecureServer({ ...http, ...readCertificate(tls) }, requestListener(application))
      : createServer(http, requestListener(application));
    // Node ignores headers past a count, and the last may be a proxy's X-Forwarded-For. Their size is still limited.
    server.maxHeadersCount = 0;
    // Connections that have not sent a request yet do not count towards the limits, so they get little time.
    server.headersTimeout = 10_000;
    server.on("upgrade", (raw, stream, head) => {
      const request = readRequest(raw);
      const decide = (upgrade: HttpResponse | Upgrade) => {
        if ("status" in upgrade) return refuseUpgrade(stream, upgrade);
        protocols.set(raw, upgrade.protocol);
        (request.path === PUBLISH_PATH ? publishers : readers).handleUpgrade(raw, stream, head, (socket) => {
          stream.on("data", () => awaitingPong.delete(socket));
          attach(socket, stream, upgrade);
        });
      };
      const decision = application.upgrade(request);
      if (!(decision instanceof Promise)) return decide(decision);
      // Node has removed its own error listener, and the peer may reset the connection while a token is verified.
      stream.on("error", () => stream.destroy());
      void decision.then((late) => (server.listening ? decide(late) : stream.destroy()));
    });
    const address = { host, port, backlog: 4096, reusePort };
    await once(server.listen(address), "listening");
    // Errors while accepting, such as running out of file descriptors, are temporary.
    server.on("error", () => {});
    const pinging = setInterval(() => ping(sockets(), awaitingPong), limits.maxIdleSeconds * 500);
    return {
      port: (server.address() as AddressInfo).port,
      reloadTls() {
        if (tls && server instanceof SecureServer) server.setSecureContext(readCertificate(tls));
      },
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

function ping(sockets: WebSocket[], awaitingPong: WeakSet<WebSocket>): void {
  for (const socket of sockets) {
    if (awaitingPong.has(socket)) socket.terminate();
    else socket.ping();
    awaitingPong.add(socket);
  }
}
