import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { WebSocket, WebSocketServer } from "ws";
import type { Tls } from "../../src/server/engines/engine.js";
import type { EngineChoice } from "../../src/server/engines/select-engine.js";
import { loadUws } from "../../src/server/engines/uws-binding.js";
import type { Greeting } from "./load-client.js";
import { CYCLE, framesAt, readyMessage, symbolOf } from "./market.js";
import { type Build, findProgram, freePort, ServerProcess } from "./process.js";
import { onTicks } from "./time.js";

export interface Shape {
  channels: number;
  intervalMs: number;
  /** The size of a peer's messages, and of its snapshots: those of depthcast's, as measured. */
  messageBytes: number;
  snapshotBytes: number;
  protobuf?: boolean;
  /** The rest is for depthcast alone. Unless given an engine, it chooses as it does for users. */
  engine?: EngineChoice;
  build?: Build;
  tls?: Tls;
  takesPushes?: boolean;
  /** The folder to record into. */
  record?: string;
}

export interface Contender {
  server: ServerProcess;
  /** Where NATS takes publishers. */
  publisherPort?: number;
  greeting(channels: number[]): Greeting;
  /** Starts to change every channel once a tick. The result stops that, and gives the market's last step. */
  run(): () => number;
  close(): void;
}

export const DEPTH = 10;

const NCHAN_MODULE = "/usr/lib/nginx/modules/ngx_nchan_module.so";
export const scratch = mkdtempSync(join(tmpdir(), "depthcast-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

export const newFolder = (): string => mkdtempSync(join(scratch, "recording-"));

const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

function stepping(intervalMs: number, offsetMs: number, publish: (tickMs: number, step: number) => void) {
  let step = 0;
  const stop = onTicks(intervalMs, offsetMs, (tickMs) => publish(tickMs, ++step));
  return () => {
    stop();
    return step;
  };
}

let cycle = { channels: 0, steps: [] as Buffer[][] };

async function depthcast(shape: Shape): Promise<Contender> {
  const { channels, intervalMs, protobuf, engine, build, tls, takesPushes, record } = shape;
  if (cycle.channels !== channels) cycle = { channels, steps: range(CYCLE).map((step) => framesAt(channels, step)) };
  const upstream = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(upstream, "listening");
  const send = (step: number) => {
    for (const socket of upstream.clients) for (const frame of cycle.steps[step % CYCLE]) socket.send(frame);
  };
  upstream.on("connection", (socket) => {
    socket.on("error", () => {});
    send(0);
  });
  const upstreamPort = (upstream.address() as AddressInfo).port;
  const tlsContext = tls && createSecureContext({ ca: readFileSync(tls.certFile) });
  const name = (channel: number) => `book.${symbolOf(channel)}.none.${DEPTH}.${intervalMs}ms`;
  return {
    server: await ServerProcess.script(
      "depthcast",
      { channels, upstreamPort, engine, tls, takesPushes, record },
      build,
    ),
    greeting: (wanted) => ({
      path: "/ws",
      tlsContext,
      protocol: protobuf ? "depthcast.protobuf" : undefined,
      request: JSON.stringify({ action: "subscribe", channels: wanted.map(name) }),
    }),
    // Half way between ticks, so that each step belongs clearly to one.
    run: () => stepping(intervalMs, intervalMs / 2, (_, step) => send(step)),
    close: () => upstream.close(),
  };
}

const selfFed = (script: string) => async (shape: Shape) => ({
  server: await ServerProcess.script(script, shape),
  greeting: (wanted: number[]) => ({ path: "/ws", request: JSON.stringify(wanted) }),
  run: () => () => 0,
  close() {},
});

async function nats({ channels, intervalMs, messageBytes }: Shape): Promise<Contender> {
  const [port, publisherPort] = [await freePort(), await freePort()];
  const config = join(scratch, "nats.conf");
  writeFileSync(config, `listen: 127.0.0.1:${publisherPort}\nwebsocket { listen: "127.0.0.1:${port}", no_tls: true }`);
  const server = await ServerProcess.start(findProgram("nats-server") ?? "", ["-c", config], port);
  const hello = 'CONNECT {"verbose":false}\r\n';
  const publisher = connect({ port: publisherPort, host: "127.0.0.1", noDelay: true }).on("error", () => {});
  publisher.resume().write(hello);
  // Subjects and ids are of one width, so that every delivery is of one size.
  const id = (channel: number) => String(channel).padStart(3, "0");
  return {
    server,
    publisherPort,
    greeting: (wanted) => ({
      path: "/",
      request: hello + wanted.map((channel) => `SUB c${id(channel)} ${id(channel)}\r\n`).join(""),
      streamedMessageBytes: `MSG c000 000 ${messageBytes}\r\n\r\n`.length + messageBytes,
    }),
    run: () =>
      stepping(intervalMs, 0, (tickMs) => {
        const message = readyMessage(messageBytes, tickMs).toString();
        publisher.write(
          range(channels)
            .map((channel) => `PUB c${id(channel)} ${messageBytes}\r\n${message}\r\n`)
            .join(""),
        );
      }),
    close: () => publisher.destroy(),
  };
}

async function nchan({ channels, intervalMs, messageBytes }: Shape): Promise<Contender> {
  const port = await freePort();
  const config = join(scratch, "nginx.conf");
  writeFileSync(
    config,
    `load_module ${NCHAN_MODULE}; daemon off; master_process off; pid ${scratch}/nginx.pid;
    events { worker_connections 12000; }
    http { access_log off; server {
      listen 127.0.0.1:${port} backlog=4096;
      location /sub { nchan_subscriber websocket; nchan_channel_id $arg_id; nchan_channel_id_split_delimiter ",";
        nchan_subscriber_first_message newest; }
      location /pub { nchan_publisher websocket; nchan_channel_id $arg_id; nchan_message_buffer_length 10; }
    } }`,
  );
  const server = await ServerProcess.start(findProgram("nginx") ?? "", ["-e", "stderr", "-c", config], port);
  const publishers = range(channels).map((channel) => new WebSocket(`ws://127.0.0.1:${port}/pub?id=${channel}`));
  await Promise.all(
    publishers.map((socket) =>
      once(
        socket.on("error", () => {}),
        "open",
      ),
    ),
  );
  return {
    server,
    greeting: (wanted) => ({ path: `/sub?id=${wanted.join()}` }),
    run: () =>
      stepping(intervalMs, 0, (tickMs) => {
        const message = readyMessage(messageBytes, tickMs);
        for (const socket of publishers) socket.send(message, { binary: false });
      }),
    close: () => publishers.map((socket) => socket.terminate()),
  };
}

export const CONTENDERS = { depthcast, limit: selfFed("limit"), ws: selfFed("plain-ws"), nats, nchan };
export type ContenderName = keyof typeof CONTENDERS;

/** Whether a contender can run here. If not, it says so, or fails in CI. */
export function isInstalled(name: ContenderName): boolean {
  if (name === "limit") return hasUws(name);
  const absent = { nats: !findProgram("nats-server"), nchan: !findProgram("nginx") || !existsSync(NCHAN_MODULE) };
  return (name !== "nats" && name !== "nchan") || !absent[name] || skip(name, "it is not installed", true);
}

/** A build of uWebSockets.js comes bundled only for Node 20. */
export const hasUws = (what: string): boolean =>
  loadUws() !== undefined || skip(what, "no build of uWebSockets.js loads", process.versions.node.startsWith("20."));

function skip(what: string, why: string, isNeededInCi: boolean): false {
  if (process.env.CI && isNeededInCi) throw new Error(`CI must not skip ${what}, but ${why}.`);
  console.log(`Notice: skipping ${what}, as ${why}.`);
  return false;
}
