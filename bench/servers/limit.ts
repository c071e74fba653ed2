// The limit: bare uWebSockets.js sending ready bytes in one corked write a client, and a static HTTP route.
import { loadUws, type UwsSocket } from "../../src/server/engines/uws-binding.js";
import { readyMessage } from "../harness/market.js";
import { now, onTicks } from "../harness/time.js";

const { port, channels, intervalMs, messageBytes, snapshotBytes } = JSON.parse(process.argv[2]);
const app = loadUws()?.uws.App();
if (!app) throw new Error("No build of uWebSockets.js loads here.");

const clients = new Map<UwsSocket, number[]>();
const snapshot = readyMessage(snapshotBytes, now());

function send(socket: UwsSocket, wanted: number[], messages: Buffer[]): void {
  if (wanted.length === 1) socket.send(messages[wanted[0]], false);
  else {
    socket.cork(() => {
      for (const channel of wanted) socket.send(messages[channel], false);
    });
  }
}

app.ws("/ws", {
  maxBackpressure: 0,
  message(socket, message) {
    const wanted: number[] = JSON.parse(Buffer.from(message).toString());
    clients.set(socket, wanted);
    for (const _ of wanted) socket.send(snapshot, false);
  },
  close: (socket) => void clients.delete(socket),
});
app.any("/api/book", (response) => response.writeHeader("Content-Type", "application/json").end(snapshot));
app.listen("127.0.0.1", port, 1, () => {});

onTicks(intervalMs, 0, (tickMs) => {
  const messages = new Array<Buffer>(channels).fill(readyMessage(messageBytes, tickMs));
  for (const [socket, wanted] of clients) send(socket, wanted, messages);
});
