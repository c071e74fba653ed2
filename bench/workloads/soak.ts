import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { seededRandom } from "../../src/sources/simulator/random-market.js";
import { Checker } from "../harness/checker.js";
import { type Cluster, withCluster } from "../harness/cluster.js";
import { DEPTH } from "../harness/contenders.js";
import { symbolOf } from "../harness/market.js";
import { median, printTable, type Result, type Settings } from "../harness/report.js";
import { until } from "../harness/time.js";

const INSTRUMENTS = 100;
const CLIENTS = 60;
/** The first clients take every instrument raw, which fills their sockets when they stall. */
const HEAVY_CLIENTS = 6;
const TURN_MS = 100;

const random = seededRandom(8);
const below = (limit: number): number => Math.floor(random() * limit);

/** A client that checks every frame. A wrong book throws, which ends the benchmark. */
class SoakClient {
  readonly checker = new Checker(DEPTH, true);
  readonly socket: WebSocket;
  readonly channels: string[];
  resumesAt = 0;

  constructor(port: number, isHeavy: boolean) {
    const first = below(INSTRUMENTS);
    const interval = isHeavy ? "raw" : `${100 + 10 * below(40)}ms`;
    this.channels = Array.from(
      { length: isHeavy ? INSTRUMENTS : 1 + below(30) },
      (_, index) => `book.${symbolOf((first + index) % INSTRUMENTS)}.none.${DEPTH}.${interval}`,
    );
    this.socket = new WebSocket(`ws://127.0.0.1:${port}/ws`).on("error", () => {});
    this.socket.on("open", () => this.socket.send(JSON.stringify({ action: "subscribe", channels: this.channels })));
    this.socket.on("message", (frame) => this.checker.check(frame.toString()));
  }
}

async function churn({ broker, feed, edge }: Cluster, turns: number): Promise<Result[]> {
  const join = (index: number) => new SoakClient((index % 2 ? edge : feed).port, index < HEAVY_CLIENTS);
  const clients = Array.from({ length: CLIENTS }, (_, index) => join(index));
  const counts = { joins: CLIENTS, stalls: 0, drops: 0, frames: 0, merges: 0, "closed by the server": 0 };
  const retire = ({ socket, checker }: SoakClient) => {
    if (socket.readyState === WebSocket.CLOSED) counts["closed by the server"]++;
    socket.terminate();
    counts.frames += checker.frames;
    counts.merges += checker.merges;
  };
  const memory: number[][] = [[], []];

  for (let turn = 1; turn <= turns; turn++) {
    await sleep(TURN_MS);
    const leaver = HEAVY_CLIENTS + below(CLIENTS - HEAVY_CLIENTS);
    for (const [index, client] of clients.entries()) {
      if (client.resumesAt === turn) client.socket.resume();
      if (index !== leaver && client.socket.readyState !== WebSocket.CLOSED) continue;
      retire(client);
      clients[index] = join(index);
      counts.joins++;
    }
    const index = random() < 0.02 ? below(HEAVY_CLIENTS) : HEAVY_CLIENTS + below(CLIENTS * 10);
    if (clients[index]?.socket.readyState === WebSocket.OPEN && clients[index].resumesAt < turn - 50) {
      clients[index].socket.pause();
      clients[index].resumesAt = turn + 1 + below(500);
      counts.stalls++;
    }
    // Further apart than a link needs to count as stable, so that its back-off does not grow.
    if (turn % 350 === 5) {
      broker.drop();
      counts.drops++;
    }
    for (const [which, server] of [feed, edge].entries()) memory[which].push(server.memory());
  }

  broker.isMoving = false;
  for (const { socket } of clients) socket.resume();
  const isExact = ({ checker, channels }: SoakClient) => checker.size === channels.length && checker.holds(broker.step);
  // A client that stalled while it was being pinged has been dropped, and learns so only now.
  await until("exact books", () =>
    clients.every((client) => isExact(client) || client.socket.readyState === WebSocket.CLOSED),
  ).catch((error) => {
    throw new Error(
      `${error.message} Not exact: ${clients.filter((client) => !isExact(client)).map(({ channels }) => channels[0])}`,
    );
  });
  assert.ok(clients.filter(isExact).length >= CLIENTS - HEAVY_CLIENTS, "all but the heavy clients are still connected");
  clients.forEach(retire);

  const tenths = memory.map((samples) =>
    Array.from({ length: 10 }, (_, tenth) => median(samples.slice((tenth * turns) / 10, ((tenth + 1) * turns) / 10))),
  );
  printTable("Soak: resident MB in each tenth of the run", [
    ["Node", ...tenths[0].map((_, tenth) => tenth + 1)],
    ["feed", ...tenths[0]],
    ["edge", ...tenths[1]],
  ]);
  return [
    ...Object.entries(counts).map(([what, count]): Result => [what, count]),
    ...["feed", "edge"].map(
      (name, which): Result => [
        `${name} memory, last tenth ÷ third`,
        tenths[which][9] / tenths[which][2],
        "at most",
        1.1,
      ],
    ),
  ];
}

/** Ten minutes of clients joining, leaving and stalling, on a feed node and an edge, while the upstream drops. */
export const soak = async ({ smoke }: Settings): Promise<Result[]> =>
  (await withCluster(INSTRUMENTS, 50, (cluster) => churn(cluster, smoke ? 20 : 6000))) ?? [];
