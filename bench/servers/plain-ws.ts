// A broadcaster on `ws` as it is usually written: a set of sockets for each channel, and a send for each message.
import { type WebSocket, WebSocketServer } from "ws";
import { readyMessage } from "../harness/market.js";
import { onTicks } from "../harness/time.js";

const { port, channels, intervalMs, messageBytes } = JSON.parse(process.argv[2]);
const rooms = Array.from({ length: channels }, () => new Set<WebSocket>());

new WebSocketServer({ host: "127.0.0.1", port }).on("connection", (socket) => {
  socket.on("message", (data) => {
    for (const channel of JSON.parse(data.toString())) rooms[channel].add(socket);
  });
  socket.on("close", () => {
    for (const room of rooms) room.delete(socket);
  });
  socket.on("error", () => {});
});

onTicks(intervalMs, 0, (tickMs) => {
  const message = readyMessage(messageBytes, tickMs).toString();
  for (const room of rooms) for (const socket of room) if (socket.readyState === socket.OPEN) socket.send(message);
});
