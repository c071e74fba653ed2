import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { Recorder } from "../../src/history/recorder.js";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { scratch } from "../harness/contenders.js";
import { CYCLE, framesAt, LEVELS, levelsAt, symbolOf } from "../harness/market.js";
import { PacketSource } from "../harness/packet-source.js";
import { chosen, interleaved, quantile, type Result, type Settings } from "../harness/report.js";
import { Session, steadyRun } from "../harness/session.js";
import { cpuRatio, watchlistLoad } from "./fan-out.js";

const INSTRUMENTS = 100;
const DAY = 86_400;
const START = Date.parse("2024-01-01") / 1000;

/** A generated recording, in which every book changes once a step. */
interface Past {
  folder: string;
  days: number;
  stepSeconds: number;
}

const newFolder = (): string => mkdtempSync(join(scratch, "history-"));

/** Runs the real recorder on a clock that jumps from step to step. */
async function generate({ folder, days, stepSeconds }: Past, firstDay: number): Promise<void> {
  let seconds = START + firstDay * DAY;
  const clock = { ...systemClock, now: () => seconds * 1000, after: () => () => {} };
  const source = new PacketSource(INSTRUMENTS);
  const market = new Market([source], clock);
  const recorder = new Recorder(folder, { clock, log: createLog("error") });
  await recorder.attach(market);
  source.start(market.hostFor(source));
  const cycle = Array.from({ length: CYCLE }, (_, step) => framesAt(INSTRUMENTS, step));
  for (; seconds < START + days * DAY; seconds += stepSeconds) {
    for (const frame of cycle[((seconds - START) / stepSeconds) % CYCLE]) source.receive(frame);
    // A query makes the recorder write.
    await recorder.history.booksAt("", [seconds + 1]);
  }
  seconds -= 1;
  await recorder.stop();
}

/** Asks for the book at a random moment, checks it, and gives the milliseconds that it took. */
async function askAt(port: number, { days, stepSeconds }: Past): Promise<number> {
  const [instrument, step] = [INSTRUMENTS, (days * DAY) / stepSeconds].map((count) =>
    Math.floor(Math.random() * count),
  );
  const query = `symbol=${symbolOf(instrument)}&depth=${LEVELS}&at=${START + (step + 0.5) * stepSeconds}`;
  const startedAt = performance.now();
  const body = (await (await fetch(`http://127.0.0.1:${port}/api/book?${query}`)).json()) as Record<string, unknown>;
  const took = performance.now() - startedAt;
  const expected = [levelsAt(instrument, -1, step), levelsAt(instrument, 1, step), undefined];
  assert.deepEqual([body.bids, body.asks, body.stale], expected);
  return took;
}

/** The longest round trip of a subscriber's pings while `act` runs. */
async function longestWait(port: number, act: () => Promise<unknown>): Promise<number> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/ws`);
  await once(socket, "open");
  let [longest, isDone] = [0, false];
  const acting = act().finally(() => {
    isDone = true;
  });
  while (!isDone) {
    const sentAt = performance.now();
    socket.send('{"action":"ping"}');
    await once(socket, "message");
    longest = Math.max(longest, performance.now() - sentAt);
    await sleep(2);
  }
  await acting;
  socket.terminate();
  return longest;
}

/** Queries a server that is also recording, and serving 100 watchlists. */
const query = (past: Past, smoke: boolean) =>
  Session.run("depthcast", { ...watchlistLoad(smoke ? 10 : 100), record: past.folder }, async (session) => {
    const { port } = session.contender.server;
    await session.connect();
    await session.warmUp(0);
    const took: number[] = [];
    const [warmUps, queries] = smoke ? [0, 5] : [30, 400];
    for (let asked = 0; asked < warmUps; asked++) await askAt(port, past);
    let dayOfDepth = 0;
    const wait = await longestWait(port, async () => {
      while (took.length < queries) took.push(await askAt(port, past));
      const range = `symbol=${symbolOf(0)}&from=${START + 1}&to=${START + DAY - 2}&samples=${smoke ? 5 : 200}`;
      const startedAt = performance.now();
      const [response] = await Promise.all([fetch(`http://127.0.0.1:${port}/api/depth?${range}`), askAt(port, past)]);
      assert.equal(response.status, 200, await response.text());
      dayOfDepth = performance.now() - startedAt;
    });
    await session.verify();
    return { p50: quantile(took, 0.5), p99: quantile(took, 0.99), wait, dayOfDepth };
  });

const bytesIn = (folder: string): number =>
  readdirSync(folder).reduce((sum, name) => sum + (name.endsWith(".gz") ? statSync(join(folder, name)).size : 0), 0);

async function queries(smoke: boolean): Promise<Result[]> {
  const stepSeconds = smoke ? DAY / 4 : 60;
  const [day, tenDays] = [1, 10].map((days): Past => ({ folder: newFolder(), days, stepSeconds }));
  await generate(day, 0);
  cpSync(day.folder, tenDays.folder, { recursive: true });
  await generate(tenDays, 1);
  const bytes = bytesIn(day.folder) / ((INSTRUMENTS * DAY) / stepSeconds);
  const [one, ten] = [await query(day, smoke), await query(tenDays, smoke)];
  for (const { folder } of [day, tenDays]) rmSync(folder, { recursive: true });
  return [
    ["bytes a message", bytes],
    ["ms for a past book, p50 on a day", one.p50],
    ["ms for a past book, p99 on a day", one.p99, "at most", 100],
    ["p99 on ten days ÷ a day", ten.p99 / one.p99, "at most", 1.5],
    ["ms for 200 samples of a day's depth", ten.dayOfDepth],
    ["longest wait of a subscriber, ms", Math.max(one.wait, ten.wait), "at most", 50],
  ];
}

async function cost({ smoke, rounds }: Settings): Promise<Result[]> {
  const { plain, recording } = await interleaved(rounds, ["plain", "recording"], (name) => {
    const load = { ...watchlistLoad(smoke ? 20 : 1000), record: name === "recording" ? newFolder() : undefined };
    return steadyRun("depthcast", load, smoke ? 100 : 6000, smoke ? 200 : 3000);
  });
  return cpuRatio("CPU of watchlists, recording ÷ not", recording, plain, "at most", 1.25);
}

export const HISTORY_PARTS = ["queries", "cost"] as const;

export async function history(settings: Settings): Promise<Result[]> {
  const parts = chosen(HISTORY_PARTS, settings);
  return [
    ...(parts.includes("queries") ? await queries(settings.smoke) : []),
    ...(parts.includes("cost") ? await cost(settings) : []),
  ];
}
