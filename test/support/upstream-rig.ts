import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { serveBroker } from "./broker-server.js";
import { scratchFile } from "./cli.js";

/** Runs one of `UPSTREAMS` on loopback. It answers no ping, so 20 s on the clock make it mute. */
export async function mockUpstream(upstream, count) {
  const mock = { peers: [], isRefusing: false, connections: 0, messagesPerSecond: 20, now: Date.now };
  const verifyClient = (_, done) => done(upstream.refuses || !mock.isRefusing, 401);
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, autoPong: false, verifyClient });
  server.on("connection", (socket, request) => {
    const held = new Set();
    const hold = (isWanted, numbers) => numbers.map((n) => (isWanted ? held.add(n) : held.delete(n)));
    const peer = {
      socket,
      request,
      count,
      now: () => mock.now(),
      messagesPerSecond: mock.messagesPerSecond,
      held,
      hold,
      requests: [],
      isRefusing: mock.isRefusing,
      send: (frame) => socket.send(frame),
    };
    mock.peers.push(peer);
    mock.connections++;
    socket.on("message", (data) => peer.requests.push(data) && upstream.hear(data, peer)).on("error", () => {});
    socket.on("close", () => mock.peers.splice(mock.peers.indexOf(peer), 1));
  });
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate();
    server.close();
  });
  await once(server, "listening");
  return Object.assign(mock, {
    url: `ws://127.0.0.1:${server.address().port}`,
    held: () => mock.peers.map(({ held }) => [...held]).filter(({ length }) => length > 0),
    send: (frame) => mock.peers.at(-1).send(frame),
    /** Lets time pass a second at a time, with every socket heard in between. */
    async pass(clock, ms) {
      for (let passed = 0; passed < ms; passed += 1000) {
        clock.advance(1000);
        await Promise.all(mock.peers.map(mock.settled));
      }
    },
    /** Resolves once the source has handled all that was sent. */
    settled: (peer = mock.peers.at(-1)) =>
      new Promise((resolve) => {
        const { socket } = peer;
        const done = () => resolve(socket.off("pong", done).off("close", done));
        socket.on("pong", done).on("close", done).ping();
      }),
  });
}

/** A server on that mock, with a client. Every secret begins with `hush`. */
export async function serveUpstream(name, { count = 5, ...options } = {}, serverOptions = {}) {
  const upstream = UPSTREAMS[name];
  const mock = await mockUpstream(upstream, count);
  const login = { secret: "hush-1" };
  const credentials = () => ({
    ...{ clientId: "hush-id", feedToken: "hush-feed", deviceId: "hush-device", apiKey: `${login.secret}k` },
    accessToken: upstream.token?.(login.secret) ?? login.secret,
  });
  const instruments = upstream.list && scratchFile("list", upstream.list(count));
  const served = await serveBroker(upstream.create, mock, { instruments, credentials, ...options }, serverOptions);
  mock.now = () => served.clock.now();
  return {
    ...served,
    upstream,
    mock,
    login,
  };
}
