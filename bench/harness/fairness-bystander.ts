// Pings a server from a thread of its own, so that the heavy client's work is not taken for the server's.
import { parentPort, workerData } from "node:worker_threads";
import { WebSocket } from "ws";

const PAUSE_MS = 2;
const WARM_UP_PINGS = 10;

const socket = new WebSocket(`ws://127.0.0.1:${workerData}/ws`);
let [sentAt, pongs, longestMs, isLast] = [0, 0, 0, false];

function ping(): void {
  sentAt = performance.now();
  socket.send('{"action":"ping"}');
}

socket.on("open", ping);
socket.on("close", (code) => {
  throw new Error(`The bystander was closed with ${code}.`);
});
socket.on("message", () => {
  if (++pongs > WARM_UP_PINGS) longestMs = Math.max(longestMs, performance.now() - sentAt);
  if (pongs === WARM_UP_PINGS || isLast) parentPort?.postMessage(longestMs);
  if (!isLast) setTimeout(ping, PAUSE_MS);
});
parentPort?.on("message", () => {
  isLast = true;
});
