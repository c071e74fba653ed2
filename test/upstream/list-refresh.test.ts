import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { DHAN_LIST } from "../../src/sources/brokers/dhan/instruments.js";
import { brokerList } from "../../src/sources/brokers/india/source.js";
import { Directory } from "../../src/upstream/lists/directory.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { HeldClock } from "../support/broker-server.js";
import { scratchFile, scratchFolder } from "../support/cli.js";
import { dhanList } from "../support/dhan-list.js";
import { fyersRows } from "../support/list-rows.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const MINUTE = 60_000;
const log = { info() {}, warn() {} };
const inIndia = (time) => Date.parse(`2025-01-02T${time}+05:30`);

const dhanDirectory = (options, environment) => new Directory(brokerList(DHAN_LIST, options, environment), environment);

async function serve(answer) {
  const http = createServer(answer).listen(0, "127.0.0.1");
  await once(http, "listening");
  onTestFinished(() => http.close().closeAllConnections());
  return { upstream: `ws://127.0.0.1:${http.address().port}`, cacheDir: scratchFolder() };
}

/** Dhan's site, where each download has one share more than the last. */
async function growingList(time) {
  let downloads = 0;
  const options = await serve((_, response) => response.end(dhanList(++downloads)));
  const clock = new HeldClock();
  clock.set(inIndia(time));
  async function start() {
    const directory = dhanDirectory(options, { clock, log });
    let changes = 0;
    await directory.start({}, () => changes++);
    changes = 0;
    onTestFinished(() => directory.stop());
    /** Waits for the next list, and gives when it was asked for. */
    const next = async () => {
      await soon(() => changes).toBe(1);
      changes = 0;
      return directory.report.fetchedAt;
    };
    return { directory, next };
  }
  return { clock, start };
}

test("a server left running fetches after midnight, and again before the opening", async () => {
  const { clock, start } = await growingList("23:50");
  const { directory, next } = await start();
  clock.advance(15 * MINUTE);
  expect(await next()).toBe(Date.parse("2025-01-03T00:05+05:30"));
  clock.advance(510 * MINUTE);
  expect(await next()).toBe(Date.parse("2025-01-03T08:35+05:30"));
  expect(directory.catalog.find("NSE:S3")).toBeDefined();
});

test("a copy from the night does not count as the day's", async () => {
  const { clock, start } = await growingList("00:10");
  const fetched = [];
  for (const time of ["00:10", "08:20", "08:40", "15:00"]) {
    clock.set(inIndia(time));
    const { directory } = await start();
    directory.stop();
    fetched.push(directory.report.fetchedAt);
  }
  expect(fetched).toEqual(["00:10", "00:10", "08:40", "08:40"].map(inIndia));
});

test("unknown names start downloads ever more rarely", async () => {
  const { clock, start } = await growingList("10:00");
  const { directory, next } = await start();
  for (const time of ["10:05", "10:15", "10:35", "11:15", "12:15", "13:15"]) {
    while (clock.now() < inIndia(time)) {
      clock.advance(MINUTE);
      directory.missed();
      directory.missed();
    }
    expect(await next()).toBe(inIndia(time));
  }
  expect(directory.report).toMatchObject({ rows: 8, skipped: 0, failedParts: [] });
});

test("a part that fails shows in /healthz until it loads", async () => {
  let isBroken = true;
  const options = await serve(({ url }, response) => {
    const part = /(\w+)\.csv/.exec(url)[1];
    const list = fyersRows([
      [part.length, part, "RR"],
      [77, "BOND", "N1"],
    ]);
    response.end(isBroken && part === "BSE_FO" ? "<html>" : list);
  });
  const { create, token } = UPSTREAMS.fyers;
  const credentials = () => ({ apiKey: "key", accessToken: token?.("hush") ?? "hush" });
  const clock = new HeldClock();
  let source;
  const server = await startTestServer({
    clock,
    sources: (environment) => {
      source = create({ ...options, credentials }, environment);
      return [source];
    },
  });
  const faults = async () => (await server.get("/healthz")).body.sources[0].list_faults;
  const [fault, ...others] = await faults();
  expect([fault, others]).toEqual([expect.stringMatching(/BSE_FO.* is missing.*17 or more fields/), []]);
  expect(fault).not.toContain(options.cacheDir);
  expect(source.catalog.find("NSE:BOND").symbol).toBe("NSE:BOND-N1");
  isBroken = false;
  clock.advance(15 * MINUTE);
  await soon(() => source.catalog.find("NSE:BSE_FO")).toBeDefined();
  expect(await faults()).toBeUndefined();
});

test("Dhan's ids are indexed in steps before the list is used, and its skipped rows are counted", async () => {
  const instruments = scratchFile("list.csv", `${dhanList(3000)}NSE,E,x,EQUITY,0,BAD,1.0,,,,,5,NA,ES,EQ,\n`);
  const directory = dhanDirectory({ instruments }, { clock: new HeldClock(), log });
  await directory.start({}, () => {});
  expect(directory.report).toMatchObject({ rows: 3002, skipped: 1 });
  const steps = [...DHAN_LIST.complete(new Catalog(directory.catalog.all()))];
  expect(steps.length).toBeGreaterThanOrEqual(3);
  directory.catalog.all = () => expect.unreachable("a look-up walked the whole list");
  expect(directory.catalog.find("NSE_EQ:2999").symbol).toBe("NSE:S2999");
});
