import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { marketSymbol, type Script, scriptOf, startBinance } from "../harness/binance-mock.js";
import { loadRecording } from "../harness/binance-recording.js";
import { newFolder } from "../harness/contenders.js";
import { LoadClient } from "../harness/load-client.js";
import { ServerProcess } from "../harness/process.js";
import { chosen, interleaved, printTable, type Result, type Settings, spread } from "../harness/report.js";
import { now, until } from "../harness/time.js";

/** The levels a side that are held and recorded. At 20, only Binance's stream of small books is needed. */
const PIN_DEPTHS = { "20-levels": 20, "1000-levels": 1000 };
export const MARKET_DEPTHS = Object.keys(PIN_DEPTHS) as (keyof typeof PIN_DEPTHS)[];

const FULL = { symbols: 400, clients: 200, each: 20, spreadSeconds: 200, warmUpMs: 15_000, windowMs: 60_000 };
/** A REST snapshot may be a second ahead of its stream, which must have caught up before the books are checked. */
const SMOKE = { symbols: 4, clients: 2, each: 2, spreadSeconds: 2, warmUpMs: 1500, windowMs: 300 };
const DEPTH = 10;

const channelOf = (index: number): string => `book.BINANCE:${marketSymbol(index)}.none.${DEPTH}.100ms`;

/** Follows one client's books, and counts the notifications that were stale. */
function follow(client: LoadClient) {
  const followed = { books: new Map<string, Map<number, number>[]>(), staleFrames: 0 };
  client.onFrame = (frame) => {
    const { channel_name: name, notification, stale } = JSON.parse(String(frame));
    if (!notification) return;
    const sides = followed.books.get(name) ?? [new Map(), new Map()];
    followed.books.set(name, sides);
    for (const [side, changes] of [notification.bid_changes, notification.ask_changes].entries())
      for (const [price, , amount] of changes) amount ? sides[side].set(price, amount) : sides[side].delete(price);
    if (stale) followed.staleFrames++;
  };
  return followed;
}

async function run(script: Script, pinDepth: number, size: typeof FULL) {
  const [venue, record] = [await startBinance(script, size.symbols, size.spreadSeconds), newFolder()];
  const server = await ServerProcess.script("market", { upstream: venue.url, record, pinDepth });
  const get = async (path: string) => (await fetch(`http://127.0.0.1:${server.port}${path}`)).text();
  const clients: LoadClient[] = [];
  try {
    for (let index = 0; index < size.symbols; index++) {
      const path = `/api/book?symbol=BINANCE:${marketSymbol(index)}&depth=${pinDepth}`;
      await until("every book to be live", async () => {
        const { stale, bids = [] } = JSON.parse(await get(path));
        return !stale && bids.length > pinDepth / 2;
      });
    }
    const watched = (client: number) =>
      Array.from({ length: size.each }, (_, at) => (client * size.each + at) % size.symbols);
    for (let client = 0; client < size.clients; client++) {
      const request = JSON.stringify({ action: "subscribe", channels: watched(client).map(channelOf) });
      clients.push(new LoadClient(server.port, { path: "/ws", request }, assert.fail));
    }
    const followed = follow(clients[0]);
    await sleep(size.warmUpMs);

    const read = async () => {
      const metrics = await get("/metrics");
      const ticks = (bound: string) =>
        Number(new RegExp(`lag_seconds_bucket\\{le="${bound}"\\} (\\d+)`).exec(metrics)?.[1]);
      const frames = clients.reduce((sum, client) => sum + client.frames, 0);
      return {
        time: now(),
        cpu: server.cpu(),
        sent: venue.sent(),
        frames,
        prompt: ticks("0.025"),
        ticks: ticks(".Inf"),
      };
    };
    const before = await read();
    await sleep(size.windowMs);
    const after = await read();
    const rise = (figure: keyof typeof before) => after[figure] - before[figure];
    const memory = server.memory();

    venue.halt();
    const isExact = (index: number) =>
      venue.top(index).every((rows, side) => {
        const held = followed.books.get(channelOf(index))?.[side];
        return held?.size === DEPTH && rows.slice(0, DEPTH).every(([price, amount]) => held.get(price) === amount);
      });
    await until("exact books", () => watched(0).every(isExact));
    assert.equal(followed.staleFrames, 0, "no book has been stale");
    assert.equal(JSON.parse(await get("/healthz")).status, "ok", "the source and the recorder are well");
    return {
      coreShare: rise("cpu") / 1000 / rise("time"),
      lateShare: 1 - rise("prompt") / rise("ticks"),
      received: (rise("sent") * 1000) / rise("time"),
      notified: (rise("frames") * 1000) / rise("time"),
      memory,
    };
  } finally {
    venue.halt();
    for (const client of clients) client.close();
    await server.stop();
    await venue.stop();
    rmSync(record, { recursive: true });
  }
}

/** A whole market through the real source, pool and recorder. The window is long enough to hold a fold. */
export async function market(settings: Settings): Promise<Result[]> {
  const recordings = process.env.DEPTHCAST_RECORDINGS;
  if (!recordings) {
    console.log("Notice: skipping market, as it needs DEPTHCAST_RECORDINGS.");
    return [];
  }
  const size = settings.smoke ? SMOKE : FULL;
  const script = scriptOf(loadRecording(recordings, "binance"), settings.smoke ? 40 : Infinity);
  const names = chosen(MARKET_DEPTHS, settings);
  const all = await interleaved(settings.rounds, names, (name) => run(script, PIN_DEPTHS[name], size));
  printTable("Market", [
    ["Books", "Messages in, a second", "Notifications a second", "MB"],
    ...names.map((name) => [name, all[name].received, all[name].notified, all[name].memory]),
  ]);
  return names.flatMap((name): Result[] => {
    const percent = (figure: "coreShare" | "lateShare") => spread(all[name].rounds.map((round) => round[figure] * 100));
    return [
      [`${name}: % of a core`, percent("coreShare"), "at most", 50],
      [`${name}: % of ticks over 25 ms late`, percent("lateShare"), "at most", 1],
    ];
  });
}
