import { once } from "node:events";
import { Agent, request } from "node:http";
import { Worker } from "node:worker_threads";
import { WebSocket } from "ws";

export const optionName = (id: number, expiry = "26DEC"): string =>
  `NFO:STOCK${id % 200}${expiry}${1000 + 5 * Math.floor(id / 400)}${id % 400 < 200 ? "CE" : "PE"}`;

/** The longest that a bystander's ping waits while `disturb` runs, in milliseconds. */
export async function longestWait(port: number, disturb: () => Promise<unknown>): Promise<number> {
  const bystander = new Worker(new URL("./fairness-bystander.js", import.meta.url), { workerData: port });
  try {
    await once(bystander, "message");
    await disturb();
    bystander.postMessage("stop");
    return (await once(bystander, "message"))[0];
  } finally {
    await bystander.terminate();
  }
}

/** Sends the requests back to back and reads all that follows. Resolves, with the socket open, once they are served. */
export async function converse(port: number, requests: object[], path = "/ws"): Promise<WebSocket> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { maxPayload: 0, skipUTF8Validation: true });
  await once(socket, "open");
  // Requests are served in order, so any answer to this one, even an error, marks the end.
  for (const one of [...requests, { action: "ping", id: "last" }]) socket.send(JSON.stringify(one));
  return new Promise((resolve, reject) => {
    socket.on("error", reject).on("close", (code) => reject(new Error(`The heavy client was closed with ${code}.`)));
    socket.on("message", (data: Buffer) => data.subarray(0, 12).includes('"id":"last"') && resolve(socket));
  });
}

const agent = new Agent({ keepAlive: true, maxSockets: 64 });

/** Gets the path, or posts the body: bytes as protobuf, and text as JSON. Gives the status. */
export const call = (port: number, path: string, body?: string | Uint8Array): Promise<number> =>
  new Promise((resolve, reject) => {
    const headers = { "Content-Type": body instanceof Uint8Array ? "application/x-protobuf" : "application/json" };
    request({ host: "127.0.0.1", port, path, agent, headers, method: body ? "POST" : "GET" }, (response) =>
      response.resume().on("end", () => resolve(response.statusCode ?? 0)),
    )
      .on("error", reject)
      .end(body);
  });
