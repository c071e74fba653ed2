import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { messageType } from "../../src/runtime/package-files.js";
import { call, converse, longestWait, optionName } from "../harness/fairness-clients.js";
import { type Case, type Stage, times } from "../harness/fairness-stage.js";
import { findProgram, freePort, ServerProcess } from "../harness/process.js";
import { chosen, figure, type Result, type Settings, spread } from "../harness/report.js";
import { until } from "../harness/time.js";
import { HISTORY_CASES } from "./fairness-history.js";
import { UPSTREAM_CASES } from "./fairness-upstreams.js";

const TARGET_MS = 50;
const NATS = findProgram("nats-server");
/** A lease ends 15 to 30 s after its last use. */
const LEASE_END_MS = 30_000;

const subscribe = (channels: string[]) => ({ action: "subscribe", channels });
const churn = (count: number, channels: string[]) =>
  times(count, () => [subscribe(channels), { action: "unsubscribe", channels }]).flat();
const optionChannels = (count: number, expiry?: string) =>
  times(count, (id) => `book.${optionName(id, expiry)}.none.5.1s`);
const push = async (port: number, message: object) =>
  assert.equal(await call(port, "/api/ingest", JSON.stringify(message)), 200);

async function getAll(port: number, paths: string[], allowed = [200]): Promise<void> {
  const statuses = await Promise.all(paths.map((path) => call(port, path)));
  assert(statuses.includes(200) && statuses.every((status) => allowed.includes(status)), "the polls are answered");
}

/** A case on a server with a long list of instruments. */
const onList =
  (disturb: (port: number, size: number) => Promise<unknown>): Case["run"] =>
  async (size, { serve, listed }) => {
    const { port } = await serve({ listed });
    return longestWait(port, () => disturb(port, size));
  };

/** A case on a server with the deep book X. */
const onBook =
  (disturb: (port: number, size: number) => Promise<unknown>): Case["run"] =>
  async (size, { serve, levels }) => {
    const { port } = await serve();
    const side = (direction: number) => times(levels, (level) => [100_000 + direction * (level + 1), 1.5]);
    await push(port, { symbol: "X", snapshot: true, bids: side(-1), asks: side(1) });
    return longestWait(port, () => disturb(port, size));
  };

/** Polls, then waits for the leases to end, on a server whose timers run fast. */
const leases =
  (query: (index: number) => string): Case["run"] =>
  async (size, { serve, timerSpeed }) => {
    const { port } = await serve({ timerSpeed });
    await push(port, { symbol: "X", bids: [[1, 1]] });
    const paths = times(size, (index) => `/api/book?symbol=X&${query(index)}`);
    return longestWait(port, () => getAll(port, paths).then(() => sleep(LEASE_END_MS / timerSpeed)));
  };

const CASES = {
  expired: {
    what: "expired names in one subscribe",
    sizes: [2000, 10_000],
    run: onList((port, size) => converse(port, [subscribe(optionChannels(size, "26NOV"))])),
  },
  names: {
    what: "names subscribed, unsubscribed, subscribed and dropped",
    sizes: [1000, 10_000],
    run: onList(async (port, size) => {
      const channels = optionChannels(size);
      (await converse(port, [...churn(1, channels), subscribe(channels)])).terminate();
      const metrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
      await until("the channels to close", async () => (await metrics()).includes("\ndepthcast_channels 0\n"));
    }),
  },
  grouped: {
    what: "grouped channels on a deep book, through a change",
    sizes: [120, 1200],
    run: onBook(async (port, size) => {
      await converse(port, [subscribe(times(size, (index) => `book.X.${index + 2}.10.100ms`))]);
      await push(port, { symbol: "X", bids: [[99_999, 2]] });
      await sleep(150);
    }),
  },
  "grouped-churn": {
    what: "joins and leaves of a grouped channel",
    sizes: [100, 1000],
    run: onBook((port, size) => converse(port, churn(size, ["book.X.5.10.100ms"]))),
  },
  "all-churn": {
    what: "joins and leaves of a whole book",
    sizes: [50, 500],
    run: onBook((port, size) => converse(port, churn(size, ["book.X.none.all.100ms"]))),
  },
  "deep-polls": {
    what: "parallel polls of a whole book",
    sizes: [50, 500],
    // Large replies use up the rate limit.
    run: onBook((port, size) => getAll(port, Array(size).fill("/api/book?symbol=X&depth=all"), [200, 429])),
  },
  search: {
    what: "parallel searches",
    sizes: [60, 600],
    run: onList((port, size) =>
      getAll(
        port,
        times(size, (index) => `/api/instruments?q=${index}7PE`),
      ),
    ),
  },
  instruments: {
    what: "calls of Thalex's public/instruments",
    sizes: [1, 2],
    run: onList((port, size) => converse(port, Array(size).fill({ method: "public/instruments" }), "/ws/api/v2")),
  },
  rows: {
    what: "protobuf rows in one push",
    sizes: [1_000_000, 8_000_000],
    async run(size, { serve }) {
      const { port } = await serve();
      const column = { units: Array(size).fill(1) };
      const body = messageType("depthcast.proto", "depthcast.Publication")()
        .encode({ messages: [{ symbol: "X", bids: { prices: column, amounts: column } }] })
        .finish();
      return longestWait(port, async () => assert((await call(port, "/api/ingest", body)) < 500));
    },
  },
  "late-trades": {
    what: "late trades in one push",
    sizes: [10_000, 100_000],
    async run(size, { serve }) {
      const { port } = await serve();
      const now = Math.floor(Date.now() / 1000);
      await push(port, { symbol: "X", trades: times(400, (index) => [100, 1, "buy", now - 400 + index]) });
      const trades = times(size, (index) => [100 + (index % 7), 1, "buy", now - 2 - ((index * 37) % 390)]);
      const body = JSON.stringify({ symbol: "X", trades });
      return longestWait(port, async () => assert.equal(await call(port, "/api/ingest", body), 200));
    },
  },
  "cache-busters": { what: "polls with &_=n, and their end", sizes: [10_000], run: leases((index) => `_=${index}`) },
  leases: { what: "distinct leases, and their end", sizes: [10_000], run: leases((index) => `grouping=${index + 1}`) },
  catalog: {
    what: "instruments taken by an edge at a failover",
    sizes: [200_000],
    async run(size, { serve, running }) {
      const natsPort = await freePort();
      running.push(await ServerProcess.start(NATS as string, ["-a", "127.0.0.1", "-p", String(natsPort)], natsPort));
      const first = await serve({ natsPort, listed: size });
      const { port } = await serve({ natsPort });
      const isListed = async (symbol: string) =>
        (await (await fetch(`http://127.0.0.1:${port}/api/instruments?q=${symbol}`)).text()).includes(symbol);
      await until("the first list", () => isListed(optionName(size - 1)));
      await serve({ natsPort, listed: size, expiry: "27JAN" });
      return longestWait(port, async () => {
        await first.stop();
        await until("the second list", () => sleep(250).then(() => isListed(optionName(size - 1, "27JAN"))));
      });
    },
  },
  ...UPSTREAM_CASES,
  ...HISTORY_CASES,
} satisfies Record<string, Case>;

export const FAIRNESS_CASES = Object.keys(CASES) as (keyof typeof CASES)[];

async function measure({ run }: Case, size: number, { smoke, baseline: checkout }: Settings): Promise<number> {
  const running: Stage["running"] = [];
  const kept = (server: ServerProcess) => {
    running.unshift(server);
    return server;
  };
  const serve = (settings = {}) => ServerProcess.script("fairness", settings, { checkout }).then(kept);
  const serveCli = (...flags: string[]) => ServerProcess.cli(flags, { checkout }).then(kept);
  const scale = smoke
    ? { listed: 500, levels: 100, timerSpeed: 300 }
    : { listed: 200_000, levels: 30_000, timerSpeed: 5 };
  try {
    return await run(size, { ...scale, serve, serveCli, running });
  } finally {
    for (const server of running) await server.stop();
  }
}

/** The longest wait of a bystander's ping while a client, a publisher or an upstream does its worst. */
export async function fairness(settings: Settings): Promise<Result[]> {
  const { smoke, rounds } = settings;
  const results: Result[] = [];
  for (const name of chosen(FAIRNESS_CASES, settings)) {
    const { what, sizes } = CASES[name];
    if (name === "catalog" && !NATS) {
      console.log("Notice: skipping a case that needs nats-server.");
      continue;
    }
    for (const size of smoke ? [Math.min(sizes[0], 20)] : sizes) {
      const waits: number[] = [];
      while (waits.length < rounds) waits.push(await measure(CASES[name], size, settings));
      const label = `${name}: ms beside ${figure(size)} ${what}`;
      console.log(`${label}: ${waits.map(figure).join(", ")}`);
      results.push([label, spread(waits), "at most", TARGET_MS]);
    }
  }
  return results;
}
