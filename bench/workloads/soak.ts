import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { seededRandom } from "../../src/sources/simulator/random-market.js";
import { type Cluster, withCluster } from "../harness/cluster.js";
import { DEPTH } from "../harness/contenders.js";
import { symbolOf } from "../harness/market.js";
import type { ServerProcess } from "../harness/process.js";
import { median, printTable, type Result, type Settings } from "../harness/report.js";
import { SoakClient, TOKEN_SECRET } from "../harness/soak-client.js";
import { now, until } from "../harness/time.js";

const INSTRUMENTS = 100;
const CLIENTS = 60;
/** The first clients take every instrument raw, which fills their sockets when they stall. */
const HEAVY_CLIENTS = 6;
const TURN_MS = 100;
/** So many instruments trade, each ten times a second. */
const TRADING = 20;
const MS_BETWEEN_FAULTS = 12_000;

const random = seededRandom(8);
const below = (limit: number): number => Math.floor(random() * limit);

const channelsOf = (first: number, count: number, interval: string): string[] =>
  Array.from(
    { length: count },
    (_, index) => `book.${symbolOf((first + index) % INSTRUMENTS)}.none.${DEPTH}.${interval}`,
  );

/**
 * Freezes the feed node, so that the edge moves to the standby, and then kills that, so that it moves back; at least
 * once. A client of the edge that never stalls or leaves watches.
 */
async function failInTurn({ feed, edge, addFeed }: Cluster, first: ServerProcess, runMs: number): Promise<Result[]> {
  const [endsAt, pauseMs] = [now() + runMs, Math.min(MS_BETWEEN_FAULTS, runMs / 4)];
  const witness = new SoakClient(edge.port, channelsOf(0, TRADING, "raw"));
  const allLive = () => until("live books", () => witness.live.size === TRADING, 60_000);
  const times = { freeze: [] as number[][], kill: [] as number[][] };
  async function fail(node: ServerProcess, signal: NodeJS.Signals): Promise<number[]> {
    await sleep(pauseMs);
    await allLive();
    const start = now();
    node.signal(signal);
    // A failover may be over within a millisecond, so this listens and does not poll.
    const pending = new Set(witness.channels);
    let staleAt = 0;
    const listen = () => {
      for (const name of pending) if (!witness.live.has(name)) pending.delete(name);
      if (pending.size === 0) staleAt ||= now();
    };
    witness.socket.on("message", listen);
    await until("stale books", () => staleAt > 0);
    witness.socket.off("message", listen);
    await allLive();
    return [staleAt - start, now() - start];
  }
  for (let standby = first; ; standby = await addFeed()) {
    times.freeze.push(await fail(feed, "SIGSTOP").finally(() => feed.signal("SIGCONT")));
    times.kill.push(await fail(standby, "SIGKILL"));
    if (now() + 2.5 * pauseMs > endsAt) break;
  }
  const { trades } = witness.tape;
  await until("trades after the last failover", () => witness.tape.trades > trades + 2 * TRADING);
  witness.socket.terminate();
  const worst = (all: number[][], column: number) => Math.max(...all.map((row) => row[column]));
  return [
    ["freezes, and as many kills", times.freeze.length],
    ["ms from a freeze to stale, worst", worst(times.freeze, 0), "at most", 1500],
    ["ms from a freeze to live again, worst", worst(times.freeze, 1)],
    ["ms from a kill to stale, worst", worst(times.kill, 0)],
    ["ms from a kill to live again, worst", worst(times.kill, 1)],
    ["a steady client's trades", witness.tape.trades],
    ["a steady client's trades lost, all reported", witness.tape.lost],
    ["a steady client's reports of a gap", witness.tape.reports],
  ];
}

async function churn({ broker, feed, edge }: Cluster, turns: number, faults: Promise<unknown>): Promise<Result[]> {
  const join = (index: number, mayLapse = true) => {
    const { port } = index % 2 ? edge : feed;
    if (index < HEAVY_CLIENTS) return new SoakClient(port, channelsOf(0, INSTRUMENTS, "raw"));
    const channels = channelsOf(below(INSTRUMENTS), 1 + below(30), `${100 + 10 * below(40)}ms`);
    // A feed node that wakes from a freeze may send a frame before it runs the overdue timer of an expiry.
    return new SoakClient(port, channels, !(mayLapse && port === edge.port && below(3) === 0));
  };
  const clients = Array.from({ length: CLIENTS }, (_, index) => join(index));
  /** The turn at which a stalled client reads again. */
  const resumesAt = new WeakMap<SoakClient, number>();
  const counts = {
    ...{ joins: CLIENTS, stalls: 0, drops: 0, frames: 0, merges: 0, trades: 0 },
    ...{ "tokens renewed": 0, "tokens expired": 0, "otherwise closed by the server": 0 },
  };
  const retire = ({ socket, books, tape, renewals, hasExpired }: SoakClient) => {
    if (socket.readyState === WebSocket.CLOSED)
      counts[hasExpired ? "tokens expired" : "otherwise closed by the server"]++;
    socket.terminate();
    counts.frames += books.frames;
    counts.merges += books.merges;
    counts.trades += tape.trades;
    counts["tokens renewed"] += renewals;
  };
  const memory: number[][] = [[], []];

  for (let turn = 1; turn <= turns; turn++) {
    await sleep(TURN_MS);
    const leaver = HEAVY_CLIENTS + below(CLIENTS - HEAVY_CLIENTS);
    for (const [index, client] of clients.entries()) {
      if (resumesAt.get(client) === turn) client.socket.resume();
      if (index !== leaver && client.socket.readyState !== WebSocket.CLOSED) continue;
      retire(client);
      clients[index] = join(index);
      counts.joins++;
    }
    const index = random() < 0.02 ? below(HEAVY_CLIENTS) : HEAVY_CLIENTS + below(CLIENTS * 10);
    if (clients[index]?.socket.readyState === WebSocket.OPEN && (resumesAt.get(clients[index]) ?? 0) < turn - 50) {
      clients[index].socket.pause();
      resumesAt.set(clients[index], turn + 1 + below(500));
      counts.stalls++;
    }
    // Further apart than a link needs to count as stable, so that its back-off does not grow.
    if (turn % 350 === 5) {
      broker.drop();
      counts.drops++;
    }
    for (const [which, server] of [feed, edge].entries()) memory[which].push(server.memory());
  }

  await faults;
  for (const [index, client] of clients.entries()) {
    if (client.renews) continue;
    retire(client);
    clients[index] = join(index, false);
  }
  broker.isMoving = false;
  for (const { socket } of clients) socket.resume();
  const isExact = ({ books, channels }: SoakClient) => books.size === channels.length && books.holds(broker.step);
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

/**
 * Ten minutes of clients joining, leaving and stalling, on a feed node and an edge, while their tokens expire, the
 * upstream drops and feed nodes fail.
 */
export async function soak({ smoke, seconds = smoke ? 5 : 600 }: Settings): Promise<Result[]> {
  async function run(cluster: Cluster): Promise<Result[]> {
    cluster.broker.trading = TRADING;
    const faults = failInTurn(cluster, await cluster.addFeed(), seconds * 1000);
    return (await Promise.all([churn(cluster, Math.round((seconds * 1000) / TURN_MS), faults), faults])).flat();
  }
  process.env.DEPTHCAST_TOKEN_SECRET = TOKEN_SECRET;
  try {
    return (await withCluster(INSTRUMENTS, 50, run, ["--nats-standby"])) ?? [];
  } finally {
    delete process.env.DEPTHCAST_TOKEN_SECRET;
  }
}
