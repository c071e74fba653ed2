import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { Recorder } from "../../src/history/recorder.js";
import { replayPlans } from "../../src/history/replay-plans.js";
import { NO_DEMAND } from "../../src/market/demand.js";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { ReplaySource } from "../../src/sources/replay/source.js";
import { SimulatorSource } from "../../src/sources/simulator/source.js";
import { krakenBook } from "../mocks/packets.js";
import { HeldClock } from "../support/broker-server.js";
import { runProgram, scratchFile, scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { kill } from "../support/nats.js";
import { addressesOf, startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { serveUpstream } from "../support/upstream-rig.js";
import { filesIn, journalsIn, levelsOf, record } from "./rig.js";

const log = createLog("silent");
const bookFile = (folder) =>
  filesIn(folder)
    .map((name) => join(folder, name))
    .find((path) => path.includes("book"));
const text = (bids, asks) => JSON.stringify([bids, asks]);

/** For each symbol, every book in turn and the trades. */
async function replay(path, ...symbols) {
  const source = new ReplaySource(
    {
      files: [path],
      speed: Infinity,
      wait: true,
      loop: false,
      plans: (at) => replayPlans(at, undefined, { clock: systemClock, log }),
    },
    { clock: systemClock, log },
  );
  const market = new Market([source]);
  await source.start(market.hostFor(source));
  const seen = symbols.map((symbol) => {
    const [listing, books, trades] = [market.listing(symbol), [], []];
    const changed = () => {
      const now = text(levelsOf(listing.book.bids), levelsOf(listing.book.asks));
      if (listing.book.live && now !== books.at(-1)) books.push(now);
    };
    listing.watch({
      demand: NO_DEMAND,
      changed,
      traded: ({ price, amount, side, time }) => trades.push([price, amount, side, time]),
    });
    return { books, trades };
  });
  source.onSubscribe();
  await source.finished;
  return seen;
}

test("a recording replays to every book and trade that clients had, across midnight", async () => {
  const [folder, clock] = [scratchFolder(), new HeldClock()];
  clock.advance(Date.parse("2023-11-14T23:59:58Z") - clock.now());
  const sources = (environment) => [new SimulatorSource({ seed: 4 }, environment)];
  const server = await startTestServer({ clock, sources, sinks: [new Recorder(folder, { clock, log })] });
  const client = await connect(server.wsUrl);
  const symbols = ["KCN/EUR", "SIM:BANK"];
  const had = [];
  for (const symbol of symbols) {
    const book = await client.subscribe(`book.${symbol}.none.all.raw`);
    const books = [text(book.bids, book.asks)];
    book.onFrame = () => text(book.bids, book.asks) === books.at(-1) || books.push(text(book.bids, book.asks));
    had.push({ book, books });
  }
  for (let step = 0; step < 50; step++) {
    clock.advance(100);
    await client.ask({ action: "ping" });
  }
  await server.stop();
  const own = filesIn(folder).filter((name) => name.includes("_depthcast_KCN-EUR_"));
  expect(own.map((name) => name.slice(0, 10))).toEqual(["2023-11-14", "2023-11-14", "2023-11-15", "2023-11-15"]);
  for (const [index, { books, trades }] of (await replay(folder, ...symbols)).entries()) {
    expect(books).toEqual(had[index].books);
    expect(trades.slice(-had[index].book.trades.length)).toEqual(had[index].book.trades);
  }
  const [secondDay] = await replay(join(folder, own[2]), "KCN/EUR");
  expect(secondDay.books).toEqual(had[0].books.slice(-secondDay.books.length));
});

test("symbols stay text, in a spreadsheet too, and an empty book is recorded", async () => {
  const folder = scratchFolder();
  const symbols = ['=SUM(1,2)&"x"', "'quoted", "-1", "né, \u20b9"];
  const server = await startTestServer({ sinks: [new Recorder(folder, { clock: systemClock, log })] });
  await server.push(symbols.map((symbol) => ({ symbol, snapshot: true })));
  await server.push(symbols.map((symbol) => ({ symbol, bids: [[-1.234, 1e-9]], trades: [[1, 1, null, 5]] })));
  await server.stop();
  const files = filesIn(folder).map((name) => gunzipSync(readFileSync(join(folder, name))));
  expect(files.join()).toContain(`\ndepthcast,"'=SUM(1,2)&""x""",`);
  for (const { books, trades } of await replay(folder, ...symbols)) {
    expect([books, trades.length]).toEqual([["[[],[]]", "[[[-1.234,1e-9]],[]]"], 1]);
  }
});

test("an amount of more than 15 digits comes back whole", async () => {
  const folder = scratchFolder();
  const { server, client, mock } = await serveUpstream(
    "kraken",
    {},
    { sinks: [new Recorder(folder, { clock: systemClock, log })] },
  );
  const book = await client.follow("book.C1/USD.none.10.raw");
  await soon(mock.held).toEqual([[1]]);
  mock.send(krakenBook("snapshot", "C1/USD", [["0.1", "123456789012.12345678"]], []));
  await client.until(() => !book.stale);
  await server.stop();
  expect((await replay(folder, "C1/USD"))[0].books).toEqual([text([[0.1, "123456789012.12345678"]], [])]);
});

const levelsAt = (round) =>
  Array.from({ length: 40 }, (_, level) => [100 - level, 1 + ((round * 7919 + level * 104_729) % 99_991)]);
const booksUpTo = (count) => Array.from({ length: count }, (_, round) => text(levelsAt(round), []));

test("after a kill, and wherever the file is cut, only whole messages are replayed", async () => {
  const folder = scratchFolder();
  const server = await serveFromCli(["serve", "--source", "push", "--record", folder]);
  let rounds = 0;
  const recorded = async () => {
    await server.push({ symbol: "X", bids: levelsAt(rounds++) });
    return journalsIn(folder).reduce((sum, path) => sum + statSync(path).size, 0);
  };
  await soon(recorded).toBeGreaterThan(250_000);
  await kill(server);
  const [{ books: all }] = await replay(folder, "X");
  expect([all.length > 50, all]).toEqual([true, booksUpTo(all.length)]);
  // The next start folds the journal.
  await (await record(folder, { clock: systemClock })).recorder.stop();
  expect((await replay(folder, "X"))[0].books).toEqual(all);
  const bytes = readFileSync(bookFile(folder));
  const counts = [];
  for (let share = 0.05; share < 1.04; share += 0.05) {
    const [{ books }] = await replay(scratchFile("cut.csv.gz", bytes.subarray(0, bytes.length * share + 1)), "X");
    expect(books).toEqual(booksUpTo(books.length));
    counts.push(books.length);
  }
  expect(new Set(counts).size).toBe(20);
});

test("a disk that takes no more interrupts the recording, not the feed", async () => {
  const folder = scratchFolder();
  // A limit on the size of files fails the write just as a full disk does.
  const command = [
    process.execPath,
    resolve("dist/cli/main.js"),
    "serve",
    "--source",
    "push",
    "--port",
    "0",
    "--record",
    folder,
  ];
  const program = runProgram("/bin/sh", ["-c", 'ulimit -f 100; exec "$@"', "sh", ...command]);
  const server = addressesOf((await program.printed(/serving ws:\S+:(\d+)/))[1]);
  await server.push({ symbol: "X", bids: levelsAt(0) });
  await server.get("/api/history");
  let rounds = 1;
  await soon(async () => {
    await server.push({ symbol: "X", bids: levelsAt(rounds++) });
    return (await server.get("/healthz")).body.sinks.slice(0, 1);
  }).toEqual([{ name: "recorder", state: "down", reason: expect.stringContaining("EFBIG") }]);
  await program.printed(/Recording has stopped.*The feed goes on/);
  await server.push({ symbol: "X", snapshot: true, bids: [[1, 1]] });
  expect((await server.get("/api/book?symbol=X")).body.bids).toEqual([[1, 1]]);
  // A new file has room again.
  await program.printed(/Recording has resumed/);
  await server.get("/api/history");
  writeFileSync(join(folder, "never-written_trades.csv.gz"), "");
  const [{ books }] = await replay(folder, "X");
  expect(books).toEqual([...booksUpTo(Math.max(1, books.length - 1)), text([[1, 1]], [])]);
  expect(() => gunzipSync(readFileSync(bookFile(folder)))).not.toThrow();
});
