import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";

/** A broker that documents no limits: it keeps what it is sent, and sends what it is told to. */
export async function recordingBroker() {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  const connections = [];
  server.on("connection", (socket, request) => {
    const connection = { socket, request, messages: [] };
    connections.push(connection);
    socket.on("message", (data) => connection.messages.push(data)).on("error", () => {});
  });
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate();
    server.close();
  });
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    connections,
    messages: () => connections.at(-1)?.messages ?? [],
    send: (frame) => connections.at(-1).socket.send(frame),
  };
}
