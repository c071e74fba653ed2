import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { StoredBars } from "../../src/history/bars/archive.js";
import { Recorder } from "../../src/history/recorder.js";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { newFolder } from "../harness/contenders.js";
import { BINANCE, bookAt, type Loop, loadBinance, loadKraken, RealMarketSource } from "../harness/real-market.js";
import { chosen, interleaved, quantile, type Result, ratio, type Settings } from "../harness/report.js";
import { Session, steadyRun } from "../harness/session.js";
import { watchlistLoad } from "./fan-out.js";

const [HOUR, DAY] = [3600, 86_400];
const START = Date.parse("2024-01-01") / 1000;
const SAMPLES = 400;
const SAMPLE_DEPTH = 50;
/** The spans of the heatmaps. The cost peaks where the samples are about as far apart as the snapshots. */
const SPANS = [0.25, 1, 2, 3, 4, 6, 8, 12, 24].map((hours) => hours * HOUR);

/** A recording of Binance's book from `START` on, with some of Kraken's beside it. */
interface Past {
  folder: string;
  seconds: number;
  binance: Loop;
  messagesPerSecond: number;
}

/** Runs the real recorder on a clock that follows the recordings. */
async function generate(binance: Loop, others: Loop[], books: number, seconds: number): Promise<Past> {
  const [folder, source] = [newFolder(), new RealMarketSource()];
  source.now = START;
  const now = () => source.now * 1000;
  const environment = { clock: { ...systemClock, now, elapsed: now, after: () => () => {} }, log: createLog("error") };
  const market = new Market([source], environment.clock);
  const recorder = new Recorder(folder, environment);
  const bars = new StoredBars(recorder.folder, environment);
  for (const sink of [recorder, bars]) await sink.attach(market);
  await bars.open();
  source.start(market.hostFor(source));
  source.add(binance, BINANCE, START);
  for (let book = 0; book < books; book++) {
    const loop = others[book % others.length];
    // The copies begin at different moments, because the same message many times in a row would compress too well.
    source.add(loop, `${loop.symbol}-${book}`, START + (10 * book) / books);
  }
  for (let time = START + 1; time <= START + seconds; time++) {
    source.playUntil(time);
    await recorder.catchUp(Infinity);
    await recorder.folder.foldJob.fold(recorder.writer ?? "");
  }
  assert.equal(recorder.fault, undefined);
  for (const sink of [recorder, bars]) await sink.stop();
  return { folder, seconds, binance, messagesPerSecond: source.messages / seconds };
}

interface Levels {
  time: number;
  bids: number[][];
  asks: number[][];
  stale?: boolean;
}

async function get<Body>(port: number, query: string): Promise<[Body, number]> {
  const startedAt = performance.now();
  const response = await fetch(`http://127.0.0.1:${port}/api/${query}&symbol=${BINANCE}`);
  const body = await response.json();
  assert.equal(response.status, 200, JSON.stringify(body).slice(0, 200));
  return [body as Body, performance.now() - startedAt];
}

/** The recorder stamps a message up to a few microseconds after it came, if others came with it. */
function check({ binance }: Past, { time, bids, asks, stale }: Levels, depth: number): void {
  const matches = (shift: number) =>
    JSON.stringify(bookAt(binance, time - START + shift, depth)) === JSON.stringify([bids, asks]);
  assert.ok(!stale && (matches(2e-6) || matches(-20e-6)), `the book at ${time}`);
}

/** The milliseconds that each of some books at random moments took. */
async function askAt(port: number, past: Past, count: number): Promise<{ took: number[]; books: Levels[] }> {
  const answers: [Levels, number][] = [];
  while (answers.length < count)
    answers.push(
      await get<Levels>(port, `book?depth=10&at=${(START + 1 + Math.random() * (past.seconds - 2)).toFixed(3)}`),
    );
  return { took: answers.map(([, took]) => took), books: answers.map(([book]) => book) };
}

const depthQuery = (span: number) =>
  `depth?from=${START + 1}&to=${START + span - 1}&samples=${SAMPLES}&depth=${SAMPLE_DEPTH}`;

/** Asks for three heatmaps and leaves each at once, as a user who zooms does. Gives the time of the next request. */
async function afterAbandoning(port: number, past: Past): Promise<number> {
  for (const span of [2, 3, 4].map((hours) => Math.min(hours * HOUR, past.seconds))) {
    const url = `http://127.0.0.1:${port}/api/${depthQuery(span)}&symbol=${BINANCE}`;
    await fetch(url, { signal: AbortSignal.timeout(30) }).catch(() => {});
  }
  return (await askAt(port, past, 1)).took[0];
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
    await askAt(port, past, smoke ? 0 : 30);
    const spans = [...new Set(SPANS.map((span) => Math.min(span, past.seconds)))];
    const heatmaps: [{ samples: Levels[] }, number][] = [];
    let [at, abandoned] = [{ took: [0], books: [] as Levels[] }, 0];
    const wait = await longestWait(port, async () => {
      at = await askAt(port, past, smoke ? 5 : 400);
      for (const span of spans) heatmaps.push(await get(port, depthQuery(span)));
      abandoned = await afterAbandoning(port, past);
    });
    await session.verify();
    for (const book of at.books) check(past, book, 10);
    for (const [{ samples }] of heatmaps) {
      assert.equal(samples.length, SAMPLES);
      for (const sample of samples.filter((_, index) => index % 10 === 0)) check(past, sample, SAMPLE_DEPTH);
    }
    const depth = new Map(spans.map((span, index) => [span, heatmaps[index][1]]));
    return { p50: quantile(at.took, 0.5), p99: quantile(at.took, 0.99), wait, depth, abandoned };
  });

function bytesIn(folder: string): number {
  const sizes = readdirSync(folder, { recursive: true }).map((name) => statSync(join(folder, String(name))));
  return sizes.reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);
}

async function queries(recordings: string, smoke: boolean): Promise<Result[]> {
  const [binance, kraken] = [loadBinance(recordings), loadKraken(recordings)];
  const measure = async (books: number, seconds: number) => {
    const past = await generate(binance, kraken, smoke ? books / 50 : books, smoke ? 20 : seconds);
    const gigabytesADay = (bytesIn(past.folder) / 1e9) * (DAY / past.seconds);
    const figures = await query(past, smoke).finally(() => rmSync(past.folder, { recursive: true }));
    return { ...figures, gigabytesADay, rate: past.messagesPerSecond };
  };
  const [alone, hundred, thousand] = [await measure(0, DAY), await measure(100, HOUR), await measure(1000, HOUR / 6)];
  const [worstSpan, worst] = [...alone.depth].sort((a, b) => b[1] - a[1])[0];
  return [
    ["messages a second, with 100 other books", hundred.rate],
    ["GB a day, with the index and the bars", hundred.gigabytesADay, "at most", 3.3],
    ["ms for a past book, p50 alone", alone.p50],
    ["ms for a past book, p99 alone", alone.p99, "at most", 50],
    ["ms for a past book, p99 beside 100", hundred.p99, "at most", 50],
    ["ms for a past book, p99 beside 1,000", thousand.p99, "at most", 50],
    ["p99 beside 100 ÷ alone", hundred.p99 / alone.p99, "at most", 2],
    ["p99 beside 1,000 ÷ alone", thousand.p99 / alone.p99, "at most", 2],
    ["ms for an hour's depth, beside 100", Math.max(...hundred.depth.values()), "at most", 2000],
    ["ms for a day's depth", [...alone.depth.values()].at(-1) ?? Number.NaN, "at most", 2000],
    [`ms for the slowest span's depth, ${worstSpan / HOUR} h`, worst, "at most", 2000],
    ["ms for a past book after three abandoned heatmaps", alone.abandoned],
    ["longest wait of a subscriber, ms", Math.max(alone.wait, hundred.wait, thousand.wait), "at most", 50],
  ];
}

async function cost({ smoke, rounds }: Settings): Promise<Result[]> {
  const { plain, recording } = await interleaved(rounds, ["plain", "recording"], (name) => {
    const load = { ...watchlistLoad(smoke ? 20 : 1000), record: name === "recording" ? newFolder() : undefined };
    // The window is long enough to hold its share of folds.
    return steadyRun("depthcast", load, smoke ? 100 : 6000, smoke ? 200 : 60_000);
  });
  return [["CPU of watchlists, recording ÷ not", ratio(recording, plain, "cpuPerMessage"), "at most", 1.25]];
}

export const HISTORY_PARTS = ["queries", "cost"] as const;

export async function history(settings: Settings): Promise<Result[]> {
  const parts = chosen(HISTORY_PARTS, settings);
  const recordings = process.env.DEPTHCAST_RECORDINGS;
  if (parts.includes("queries") && !recordings)
    console.log("The history's queries need DEPTHCAST_RECORDINGS, and are skipped.");
  return [
    ...(parts.includes("queries") && recordings ? await queries(recordings, settings.smoke) : []),
    ...(parts.includes("cost") ? await cost(settings) : []),
  ];
}
