import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { captureLines } from "../../src/cli/check/capture.js";
import { checkSource } from "../../src/cli/check/check-source.js";
import { SymbolChoice } from "../../src/cli/check/symbol-choice.js";
import { TrafficLog } from "../../src/cli/check/traffic-log.js";
import { DESCRIPTIONS, secretVariables } from "../../src/cli/source-registry.js";
import { createLog } from "../../src/runtime/log.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { HeldClock, serveBroker } from "./broker-server.js";
import { scratchFile, scratchFolder } from "./cli.js";
import { listedAt } from "./dhan-list.js";
import { soon } from "./soon.js";

/** Answers with what the upstream's `rest` gives: a `Response`, an object to send as JSON, or nothing for 404. */
async function answerRest(upstream, mock, request, response) {
  const url = new URL(request.url, "http://127.0.0.1");
  mock.fetched.push(request.url);
  const sendList = () => {
    const list = upstream.list?.(listedAt(mock));
    return list && new Response(mock.futureExpiry ? upstream.withFuture(list, mock.futureExpiry) : list);
  };
  await mock.restDelay;
  const given = mock.blockStatus
    ? new Response("", { status: mock.blockStatus })
    : await (upstream.rest ?? sendList)(url, mock);
  const answer = given instanceof Response ? given : Response.json(given ?? {}, { status: given ? 200 : 404 });
  response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
}

/**
 * Runs one of `UPSTREAMS` on loopback. It answers no ping, so 20 s on the clock make it mute. `isRefusing` turns sockets
 * away, and `blockStatus` everything. `fetched` lists the REST requests, whose answers wait for `restDelay`.
 */
export async function mockUpstream(upstream, count) {
  const mock = { peers: [], isRefusing: false, connections: 0, messagesPerSecond: 20, now: Date.now };
  Object.assign(mock, { count, asides: [], fetched: [], blockStatus: 0, halted: new Set(), expiries: new Map() });
  const verifyClient = (_, done) =>
    mock.blockStatus ? done(false, mock.blockStatus) : done(upstream.refuses || !mock.isRefusing, 401);
  const http = createServer((request, response) => answerRest(upstream, mock, request, response));
  const server = new WebSocketServer({ server: http, autoPong: false, verifyClient });
  server.on("connection", (socket, request) => {
    const held = new Set();
    const awaitsSnapshot = new Set();
    const hold = (isWanted, numbers) =>
      numbers.map((n) => [held, awaitsSnapshot].map((set) => (isWanted ? set.add(n) : set.delete(n))));
    const peer = {
      socket,
      request,
      count,
      now: () => mock.now(),
      messagesPerSecond: mock.messagesPerSecond,
      held,
      hold,
      awaitsSnapshot,
      mock,
      requests: [],
      isRefusing: mock.isRefusing,
      send: (frame) => socket.send(frame),
    };
    const peers = upstream.isAside?.(request) ? mock.asides : mock.peers;
    peers.push(peer);
    mock.connections++;
    socket.on("message", (data) => peer.requests.push(data) && upstream.hear(data, peer)).on("error", () => {});
    socket.on("close", () => peers.splice(peers.indexOf(peer), 1));
    upstream.greet?.(peer);
  });
  onTestFinished(() => {
    for (const socket of server.clients) socket.terminate();
    server.close();
    http.close().closeAllConnections();
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  return Object.assign(mock, {
    url: `ws://127.0.0.1:${http.address().port}`,
    held: () => mock.peers.map(({ held }) => [...held]).filter(({ length }) => length > 0),
    send: (frame) => mock.peers.at(-1).send(frame),
    /** Lets time pass a second at a time, with every socket heard in between. */
    async pass(clock, ms) {
      for (let passed = 0; passed < ms; passed += 1000) {
        clock.advance(1000);
        await Promise.all([...mock.peers, ...mock.asides].map((peer) => mock.settled(peer)));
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

/** Every secret begins with `hush`. */
export const credentialsOf = (upstream, secret) => ({
  ...{ clientId: "hush-id", feedToken: "hush-feed", deviceId: "hush-device", apiKey: `${secret}k` },
  accessToken: upstream.token?.(secret) ?? secret,
});

/** A server on that mock, with a client. `prepare` sets the mock up, and with `downloads` a broker's list comes from it. */
export async function serveUpstream(name, { count = 5, prepare, downloads, ...options } = {}, serverOptions = {}) {
  const upstream = UPSTREAMS[name];
  const mock = await mockUpstream(upstream, count);
  prepare?.(mock);
  const login = { secret: "hush-1" };
  const credentials = () => credentialsOf(upstream, login.secret);
  const instruments = upstream.list && !downloads ? scratchFile("list", upstream.list(count)) : undefined;
  const settings = { instruments, credentials, ...(downloads && { cacheDir: scratchFolder() }), ...options };
  const served = await serveBroker(upstream.create, mock, settings, serverOptions);
  return {
    ...served,
    upstream,
    mock,
    login,
  };
}

/**
 * Starts `depthcast check` on instrument 1, in this process. It has one connection, and so no deeper feed.
 * The clock stands at 10:43 on a Wednesday in India, or with `isNight` at 03:43.
 */
export function checkUpstream(name, mock, { isNight = false, symbols, ...options } = {}) {
  const upstream = UPSTREAMS[name];
  const description = DESCRIPTIONS.find((candidate) => candidate.name === name);
  const clock = new HeldClock();
  if (!isNight) clock.jump(7 * 3_600_000);
  mock.now = () => clock.now();
  const traffic = new TrafficLog(clock, true);
  const settings = {
    instruments: upstream.list && scratchFile("list", upstream.list(5)),
    credentials: () => credentialsOf(upstream, "hush-1"),
    maxWebsocketConnections: 1,
    ...options,
    upstream: mock.url,
  };
  const source = upstream.create(settings, { clock, log: createLog("silent"), observer: traffic });
  const variables = secretVariables(description).map(([, variable]) => variable);
  const named = symbols ?? [upstream.symbol(1)];
  const plan = { source, traffic, clock, variables, symbols: new SymbolChoice(named) };
  const findings = [];
  let isDone = false;
  const done = (async () => {
    for await (const finding of checkSource({ ...plan, listenMs: 0, timeoutMs: 4000 })) findings.push(finding);
  })().finally(() => (isDone = true));
  return {
    clock,
    traffic,
    capture: () => captureLines(name, named, traffic).join("\n"),
    /** Sends frames once instrument 1 is subscribed, and resolves when they have been handled. */
    async deliver(...frames) {
      await soon(() => mock.held().flat()).toContain(1);
      for (const frame of frames) mock.send(frame);
      await mock.settled();
    },
    /** Lets time pass until the check ends. Gives each step's verdict, text and advice as one line. */
    async finish() {
      // A REST request takes real time, which the clock must not outrun.
      if (upstream.rest) await soon(() => findings.length).toBeGreaterThan(0);
      await soon(() => isDone || clock.advance(1000)).toBe(true);
      await done;
      return Object.fromEntries(
        findings.map(({ step, verdict, text, advice }) => [step, `${verdict}: ${text}${advice ? ` → ${advice}` : ""}`]),
      );
    },
  };
}
