import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { type WebSocket, WebSocketServer } from "ws";

export interface Venue {
  /** The body of the answer to a REST request. */
  rest?(url: URL): string | Promise<string>;
  /** Is given each frame that the server sends, parsed. */
  receive?(request: never, socket: WebSocket): void;
}

/** A venue on loopback. Pass `url` as `--upstream`, which redirects its sockets and its REST requests alike. */
export async function startVenue({ rest, receive }: Venue) {
  const http = createServer(async (request, response) =>
    response.end(await rest?.(new URL(request.url ?? "", "http://127.0.0.1"))),
  );
  const sockets = new WebSocketServer({ server: http });
  sockets.on("connection", (socket) =>
    socket.on("error", () => {}).on("message", (data) => receive?.(JSON.parse(String(data)) as never, socket)),
  );
  await once(http.listen(0, "127.0.0.1"), "listening");
  const drop = () => {
    for (const socket of sockets.clients) socket.terminate();
  };
  return {
    url: `ws://127.0.0.1:${(http.address() as AddressInfo).port}`,
    drop,
    async stop() {
      drop();
      http.closeAllConnections();
      await once(http.close(), "close");
    },
  };
}
