import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { constants, gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { Detail } from "../../../src/market/demand.js";
import { Market } from "../../../src/market/market.js";
import { ReplaySource } from "../../../src/sources/replay/source.js";
import { scratchFiles } from "../../formats/csv/scratch.js";
import { hasRecordings, recording } from "../../support/prerequisites.js";

const save = scratchFiles();
const START = 1_700_000_000_000_001;
const times = (ms) => `demo,ABC,${START + ms * 1000},${START + ms * 1000}`;
const csv = (columns, rows) =>
  `exchange,symbol,timestamp,local_timestamp,${columns}\n${rows.map(([ms, rest]) => `${times(ms)},${rest}\n`).join("")}`;
const levels = (...rows) => csv("is_snapshot,side,price,amount", rows);
const trades = (...rows) => csv("id,side,price,amount", rows);
const snapshots = (...rows) =>
  csv([0, 1].map((at) => `asks[${at}].price,asks[${at}].amount,bids[${at}].price,bids[${at}].amount`).join(), rows);

/** Jumps to each timer as soon as the event loop turns. */
function jumpingClock() {
  let time = 0;
  return {
    now: () => time,
    defer: (callback) => void setImmediate().then(callback),
    after(delayMs, callback) {
      this.defer(() => {
        time += delayMs;
        callback();
      });
      return () => {};
    },
  };
}

/** `seen` gets a line for each trade and each commit, such as "100x1 99x2 | 101x3" for two bids and an ask. */
function replayOf(files, { clock = jumpingClock(), onSeen = () => {}, ...options } = {}) {
  const log = { warn: vi.fn() };
  const source = new ReplaySource({ files, speed: Infinity, wait: false, loop: false, ...options }, { clock, log });
  const market = new Market([source]);
  const listing = market.listing("abc");
  const replay = { source, market, listing, log, seen: [], trades: [], commitTimes: [] };
  const shown = (side) => side.top(Infinity).map(([price, amount]) => `${price}x${amount}`);
  listing.watch({
    demand: { detail: Detail.book, depth: Infinity },
    changed() {
      const { bids, asks, live } = listing.book;
      replay.seen.push(live ? [...shown(bids), "|", ...shown(asks)].join(" ") : "stale");
      replay.commitTimes.push(clock.now());
      onSeen(replay);
    },
    traded(trade) {
      replay.seen.push("trade");
      replay.trades.push(trade);
    },
  });
  return { ...replay, start: () => source.start(market.hostFor(source)) };
}

async function play(contents, options) {
  const replay = replayOf(contents.map(save), options);
  await replay.start();
  await replay.source.finished;
  return replay;
}

describe("layouts", () => {
  test("a book has its recorded time, and a trade of our own recording its whole amount", async () => {
    const head = "exchange,symbol,timestamp,local_timestamp";
    const row = "depthcast,ABC,1700000000000001,1700000000000001";
    const { listing, trades } = await play([
      `${head},is_snapshot,side,price,amount\n${row},true,bid,1,1\n`,
      `${head},id,side,price,amount\n${row},,buy,1,12345678901.234567\n`,
    ]);
    expect(listing.book.sourceTime).toBe(1700000000.000001);
    expect(trades.map(({ amount }) => amount)).toEqual(["12345678901.234567"]);
  });

  test("an incremental book is rebuilt one venue message at a time, then goes stale", async () => {
    const { seen, source, log } = await play([
      levels(
        [0, "false,bid,1,1"],
        [1, "true,ask,101,0.25"],
        [1, "TRUE,Bid,100,1.5"],
        [2, "false,bid,101,2"],
        [2, "false,ask,101,0"],
        [2, "false,ask,555,0"],
        [3, "true,bid,90,1"],
        [4, "true,bid,80,1"],
      ),
    ]);
    expect(seen).toEqual(["100x1.5 | 101x0.25", "101x2 100x1.5 |", "90x1 |", "80x1 |", "stale"]);
    expect(source.status().state).toBe("ended");
    expect(source.catalog.find("abc")).toEqual({ symbol: "ABC" });
    expect(log.warn).not.toHaveBeenCalled();
  });

  test("each snapshot row replaces the book, whose depth is the file's", async () => {
    const { seen, listing } = await play([snapshots([0, "101,1,100,2,102,3,99,4"], [0, "102,3,100,2,,,,"])]);
    expect(seen).toEqual(["100x2 99x4 | 101x1 102x3", "100x2 | 102x3", "stale"]);
    expect(listing.book.depth).toBe(2);
  });

  test("files merge by arrival, a trade before the book that shows it", async () => {
    const replay = await play([
      levels([0, "true,bid,1,1"], [3, "false,bid,1,3"]),
      gzipSync(levels([1, "false,bid,1,2"], [4, "false,bid,1,4"])),
      trades([3, "a,sell,1,0.5"], [3, ",unknown,1,1e-7"]),
    ]);
    expect(replay.seen).toEqual(["1x1 |", "1x2 |", "trade", "trade", "1x2 |", "1x3 |", "1x4 |", "stale"]);
    expect(replay.trades).toMatchObject([
      { price: 1, amount: 0.5, side: "sell", time: 1700000000.003001 },
      { price: 1, amount: 1e-7, side: null, time: 1700000000.003001 },
    ]);
  });

  test.each([
    ["changes without a snapshot", levels([0, "false,bid,1,1"]), "ABC has changes but no snapshot"],
    ["time that goes back", levels([5, "true,bid,1,1"], [4, "true,bid,1,1"]), "line 3: local_timestamp goes back"],
  ])("warns of %s", async (_, content, warning) => {
    expect((await play([content])).log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining(warning));
  });
});

describe("a folder from Tardis", () => {
  const quotes = (...rows) => csv("ask_amount,ask_price,bid_price,bid_amount", rows);
  const LONG = "1671205339.852802";

  async function playFolder(files) {
    const folder = `${save("")}.d`;
    mkdirSync(folder);
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    const replay = replayOf([folder]);
    await replay.start();
    await replay.source.finished;
    return replay;
  }

  test.each([
    ["incremental_book_L2", levels([0, `true,bid,1,${LONG}`], [0, "true,ask,2,3"])],
    ["book_snapshot", snapshots([0, `2,3,1,${LONG},,,,`])],
    ["quotes", quotes([0, `3,2,1,${LONG}`])],
    ["a file with exponents", quotes([0, "3,2,1,1.671205339852802E+9"])],
    [
      "a file with decimal commas",
      quotes([0, `3,2,1,${LONG}`])
        .replaceAll(",", ";")
        .replace(".", ","),
    ],
  ])("a long amount stays whole in %s", async (_, content) => {
    expect((await play([content])).seen).toEqual([`1x${LONG} | 2x3`, "stale"]);
  });

  test("a long amount stays whole in a trade", async () => {
    expect((await play([trades([0, `1,buy,0.00001,${LONG}`])])).trades).toMatchObject([{ amount: LONG }]);
  });

  test("long and short amounts take turns, even when they share a double", async () => {
    const amounts = ["0.1", "0.10000000000000001", "0.1", "9007199254740993", "9007199254740992"];
    const { seen } = await play([quotes(...amounts.map((amount, ms) => [ms, `,,1,${amount}`]))]);
    expect(seen).toEqual([...amounts.map((amount) => `1x${amount} |`), "stale"]);
  });

  test.each([
    ["demo_liquidations_2023-11-14_ABC.csv.gz", trades([0, "1,buy,5,2"]), "liquidations are among the trades"],
    ["demo_trades_2023-11-13_ABC.csv.gz", "", "it is empty"],
    ["ticker.csv.gz", csv("funding_timestamp,funding_rate,last_price", [[0, ",0.1,5"]]), "derivative_ticker is"],
    [
      "chain.csv.gz",
      csv("type,strike_price,bid_price,bid_amount,ask_price,ask_amount", [[0, "put,9,1,1,2,1"]]),
      "options_chain is",
    ],
  ])("%s is skipped with a notice", async (name, content, cause) => {
    const { seen, log } = await playFolder({
      [name]: gzipSync(content),
      "demo_trades_2023-11-14_ABC.csv": trades([0, "1,buy,5,2"]),
    });
    expect(seen.filter((line) => line !== "stale")).toEqual(["trade"]);
    expect(log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining(`${name} is skipped: ${cause}`));
  });

  test("a symbol is one, however its accent is stored", async () => {
    const rows = quotes([0, "1,2,1,1"], [1, "1,2,1,2"]).replace("ABC", "CAF\u00c9").replace("ABC", "CAFE\u0301");
    const { market } = await play([rows]);
    expect(market.listing("CAF\u00c9").book.bids.top(1)).toEqual([[1, 2, 0]]);
  });

  test("liquidations alone are played", async () => {
    expect((await playFolder({ "liquidations.csv": trades([0, "1,buy,5,2"]) })).trades).toHaveLength(1);
  });

  test("quotes are a book of one level", async () => {
    const { seen, listing } = await play([quotes([0, "1,101,100,2"], [1, ",,100,3"])]);
    expect(seen).toEqual(["100x2 | 101x1", "100x3 |", "stale"]);
    expect(listing.book.depth).toBe(1);
  });

  test.each([
    ["snapshots", snapshots([0, "101,1,100,2,,,99,4"])],
    ["changes", levels([0, "true,ask,101,1"], [0, "true,bid,100,2"], [0, "true,bid,99,4"])],
  ])("a deeper file of %s wins over quotes, until a day that it lacks", async (_, deeper) => {
    const { seen } = await play([quotes([1, "7,101,100,7"], [86_400_000, "8,101,100,8"]), deeper]);
    expect([...new Set(seen)]).toEqual(["100x2 99x4 | 101x1", "100x8 | 101x8", "stale"]);
  });

  test("a row of price 0 and amount 0 is no trade, but a spread may trade at 0", async () => {
    const replay = await play([trades([0, "1,buy,5,2"], [1, "2,unknown,0,0"], [2, "3,sell,0,1"])]);
    expect(replay.trades.map(({ price, amount }) => `${price}x${amount}`)).toEqual(["5x2", "0x1"]);
  });

  test.each([
    ["with some of the same columns", "timestamp,symbol,side,size,price\n1700000000.1,ABC,Buy,1,5\n"],
    ["with no header", "1,5.0,2.0,10.0,1700000000000,true,true\n"],
    ["in a zip archive", "PK\x03\x04"],
    ["in a tar archive", gzipSync(`${"a.csv".padEnd(257, "\0")}${"ustar".padEnd(255, "\0")}${trades()}`)],
    ["in Parquet", "PAR1"],
  ])("another vendor's file %s is refused with the layouts that are read", async (_, content) => {
    await expect(play([content])).rejects.toThrow(/incremental_book_L2, .*quotes.*docs\/recordings\.md/);
  });
});

describe("pace", () => {
  const book = levels([0, "true,bid,1,1"], [500, "false,bid,2,1"], [2000, "false,bid,3,1"]);

  test("follows arrival times at the chosen speed, and reports progress", async () => {
    const onProgress = vi.fn();
    expect((await play([book], { speed: 10, onProgress })).commitTimes).toEqual([0, 50, 200, 200]);
    expect(onProgress).toHaveBeenLastCalledWith({ fraction: 1, messages: 3, time: 1700000002.000001, done: true });
  });

  test("waits for a subscriber, and then begins asynchronously", async () => {
    const { source, start, seen } = replayOf([save(book)], { wait: true });
    await start();
    for (let turn = 0; turn < 10; turn++) await setImmediate();
    source.onSubscribe();
    expect([seen, source.status().state]).toEqual([[], "idle"]);
    await source.finished;
    expect(seen).toHaveLength(4);
  });

  test("gives up the event loop at full speed", async () => {
    let time = 0;
    const clock = { ...jumpingClock(), now: () => time };
    const turnsAt = [];
    clock.defer = (callback) => {
      turnsAt.push(time);
      setImmediate().then(callback);
    };
    await play([levels(...Array.from({ length: 10 }, (_, ms) => [ms, "true,bid,1,1"]))], {
      clock,
      onSeen: () => time++,
    });
    expect(turnsAt).toEqual([0, 4, 8]);
  });

  test("stops while it waits for a subscriber", async () => {
    const { source, start, seen } = replayOf([save(book)], { wait: true });
    await start();
    await source.stop();
    await source.finished;
    expect(seen).toEqual([]);
  });

  test("stops between messages, leaving no timer", async () => {
    const cancel = vi.fn();
    const after = () => {
      setImmediate().then(() => replay.source.stop());
      return cancel;
    };
    const replay = replayOf([save(book)], { speed: 1, clock: { ...jumpingClock(), after } });
    await replay.start();
    await replay.source.finished;
    expect(replay.seen).toEqual(["1x1 |", "stale"]);
    expect(cancel).toHaveBeenCalled();
  });

  test("a loop never goes stale, skips changes before the snapshot again, and moves trades forward", async () => {
    const replay = await play(
      [levels([0, "false,bid,9,9"], [1, "true,bid,1,1"], [2, "false,bid,2,1"]), trades([1000, ",buy,1,1"])],
      { loop: true, speed: 1, onSeen: ({ source, trades }) => trades.length === 3 && source.stop() },
    );
    const pass = ["1x1 |", "2x1 1x1 |", "trade", "2x1 1x1 |"];
    expect(replay.seen).toEqual([...pass, ...pass, ...pass, "stale"]);
    expect(replay.trades.map(({ time }) => time)).toEqual([1700000001.000001, 1700000003.000001, 1700000005.000001]);
  });
});

describe("bad files", () => {
  const sixMessages = levels(...Array.from({ length: 6 }, (_, ms) => [ms, "true,bid,1,1"]));
  const withTime = (text) => levels([0, "true,bid,1,1"]).replaceAll(String(START), text);

  test.each([
    ["another layout", csv("open,close", []), "line 1: the header has none of the columns"],
    ["no rows", levels(), "Nothing to replay"],
    ["a negative amount", levels([0, "true,bid,1,-1"]), "line 2: amount must not be negative"],
    ["half a level", snapshots([0, "101,,100,2,,,,"]), "line 2: asks[0].amount must be a decimal number"],
    ["a bad last line that is not cut", levels([0, "true,buy,1,1"]).trim(), "line 2: side must be one of bid, ask"],
    ["times in scientific form", withTime("1.7E+15"), "line 2: local_timestamp has been rounded to 1.7E+15"],
    [
      "times of 15 digits",
      sixMessages.replace(/(\d)001,/g, "0$110,"),
      "line 6: local_timestamp has been rounded to 15",
    ],
    ["milliseconds", withTime("1700000000000"), "line 2: local_timestamp must be microseconds"],
    ["one symbol of two exchanges", sixMessages.replace("demo", "other"), "line 3: symbol ABC is recorded from both"],
  ])("start rejects %s", async (_, content, message) => {
    await expect(replayOf([save(content)]).start()).rejects.toThrow(message);
  });

  test("start rejects if any file is missing", async () => {
    const path = save(sixMessages);
    await expect(replayOf([path, `${path}.gz`]).start()).rejects.toThrow(`${path}.gz: there is no such file`);
  });

  test("a millisecond clock is not taken for rounding", async () => {
    expect((await play([sixMessages.replaceAll("001,", "000,")])).seen).toHaveLength(7);
  });

  test("a bad row further on ends the replay, and no part of its message is applied", async () => {
    const good = Array.from({ length: 30 }, (_, ms) => [ms, `true,bid,1,${ms + 1}`]);
    const path = save(levels(...good, [30, "false,bid,2,1"], [30, "false,bid,NaN,1"]));
    const { source, start, seen, listing } = replayOf([path]);
    await start();
    await expect(source.finished).rejects.toThrow(`${path}, line 33: price must be a decimal number, not "NaN"`);
    expect(seen.slice(-2)).toEqual(["1x30 |", "stale"]);
    expect([listing.book.bids.levels.size, source.status().state]).toEqual([1, "ended"]);
    await source.stop();
  });
});

describe("a file cut short", () => {
  const whole = levels([0, "true,bid,1,1"], [1, "false,bid,2,1"], [1, "false,bid,3,0.25"]);
  const unfinishedGzip = (text) => gzipSync(text, { finishFlush: constants.Z_SYNC_FLUSH });
  const [first, both] = [["1x1 |"], ["1x1 |", "3x0.25 2x1 1x1 |"]];

  test.each([
    ["within a message", whole.slice(0, -8), first, "line 4: the file is cut short"],
    ["before its last field", whole.slice(0, -5), first, "line 4: the file is cut short"],
    ["within a quoted last field", `${whole.slice(0, -5)}"0.2`, first, "line 4: the file is cut short"],
    ["before the next row's time is known", `${whole}demo,ABC,17`, first, "line 5: the file is cut short"],
    ["in the next message", `${whole}${times(2)},fal`, both, "line 5: the file is cut short"],
    ["within a number, in gzip", unfinishedGzip(whole.slice(0, -2)), first, "line 4: the file is cut short"],
    ["at a line end, in gzip", unfinishedGzip(whole), first, "the file is cut short"],
    ["by its final line end alone", whole.trim(), both, "line 4: the last line has no line end"],
  ])("%s", async (_, content, books, warning) => {
    const { seen, log } = await play([content]);
    expect(seen).toEqual([...books, "stale"]);
    expect(log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining(warning));
  });

  test("a long gzip file shows only whole messages wherever it is cut", async () => {
    const message = (ms) => [ms + 1, ms + 1].map((amount, at) => [ms, `true,${at ? "ask,2" : "bid,1"},${amount}`]);
    const packed = gzipSync(levels(...Array.from({ length: 20_000 }, (_, ms) => message(ms)).flat()));
    for (const share of [0.3, 0.6, 0.9]) {
      const books = (await play([packed.subarray(0, packed.length * share)])).seen.slice(0, -1);
      expect(books.length / 20_000).toBeCloseTo(share, 1);
      expect(books).toEqual(books.map((_, at) => `1x${at + 1} | 2x${at + 1}`));
    }
  });
});

test.skipIf(!hasRecordings())("Kraken's recording gives ten pairs and 28 trades, with rising progress", async () => {
  const fractions = [];
  const { source, market, start, log } = replayOf(
    [recording("kraken/book.csv.gz"), recording("kraken/trades.csv.gz")],
    {
      speed: 1,
      wait: true,
      onProgress: ({ fraction }) => fractions.push(fraction),
    },
  );
  await start();
  const traded = vi.fn();
  for (const pair of ["XBT/USD", "DASH/EUR", "ALGO/XBT"]) {
    market.listing(pair).watch({ demand: { detail: Detail.price, depth: 0 }, changed() {}, traded });
  }
  source.onSubscribe();
  await source.finished;
  expect(source.catalog.size).toBe(10);
  expect(traded).toHaveBeenCalledTimes(28);
  expect(fractions).toEqual(fractions.toSorted((a, b) => a - b));
  expect(log.warn).not.toHaveBeenCalled();
});
