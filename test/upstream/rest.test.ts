import { describe, expect, onTestFinished, test } from "vitest";
import { amountOf, decimalOf } from "../../src/formats/values.js";
import { createLog } from "../../src/runtime/log.js";
import { Directory } from "../../src/upstream/lists/directory.js";
import { restLoader } from "../../src/upstream/lists/rest-loader.js";
import { RestClient } from "../../src/upstream/rest-client.js";
import { SubscribeQueue } from "../../src/upstream/subscribe-queue.js";
import { soon } from "../support/soon.js";
import { SteppedClock } from "../support/stepped-clock.js";
import { mockUpstream } from "../support/upstream-rig.js";

async function open(answer, api = {}) {
  const mock = await mockUpstream({ rest: answer });
  const environment = { clock: new SteppedClock(), log: createLog("silent") };
  const budget = [{ count: 10, perMs: 1000 }];
  const rest = new RestClient({ origin: "https://api.example", upstream: mock.url, budget, ...api }, environment);
  onTestFinished(() => rest.stop());
  return { mock, rest, environment, clock: environment.clock };
}

describe("the REST client", () => {
  test("sends in order within the weight, and spends none on what is no longer wanted", async () => {
    const { mock, rest, clock } = await open(() => ({}));
    let isWanted = true;
    const [first, dropped, last] = [
      rest.get("/a", { weight: 6 }),
      rest.get("/b", { weight: 6, isWanted: () => isWanted }).catch(String),
      rest.get("/c", { weight: 6 }),
    ];
    await first;
    clock.advance(999);
    isWanted = false;
    expect(mock.fetched).toEqual(["/a"]);
    clock.advance(1);
    await last;
    expect([mock.fetched, await dropped]).toEqual([["/a", "/c"], "Error: it is no longer wanted"]);
  });

  test.each([
    [429, {}, 60_000, "load"],
    [418, { "Retry-After": "120" }, 120_000, "load"],
    [429, { "Retry-After": new Date(1_700_000_007_000).toUTCString() }, 7000, "load"],
    [403, {}, 600_000, "region"],
  ])("pauses after HTTP %i with %o", async (status, headers, pauseMs, refused) => {
    const { rest, clock } = await open(({ pathname }) =>
      pathname === "/a" ? new Response("", { status, headers }) : {},
    );
    await expect(rest.get("/a")).rejects.toThrow(`HTTP ${status}`);
    const next = rest.get("/b");
    clock.advance(pauseMs - 1);
    expect([rest.isUnavailable, rest.fault.refused]).toEqual([true, refused]);
    clock.advance(1);
    await next;
    expect(rest.fault).toBeUndefined();
  });

  test.each([
    ["silence", () => new Promise(() => {}), /no answer in 0.2 s/, 200],
    ["a page of HTML", () => new Response("<html>"), /not a JSON object/, undefined],
    ["a redirection", () => new Response("", { status: 302, headers: { Location: "/b" } }), /HTTP 302/, undefined],
  ])("names %s as the cause", async (_, answer, cause, timeoutMs) => {
    const { rest } = await open(answer, { timeoutMs });
    await expect(rest.get("/a")).rejects.toThrow(cause);
  });
});

describe("a list over REST", () => {
  async function list(pages) {
    const rig = await open(({ search }) => pages[search]);
    const read = ({ name }) => ({ symbol: name.toUpperCase() });
    const nextPath = ({ next }, first) => next && `${first}?${next}`;
    const parts = { pairs: "/list" };
    const directory = new Directory(
      restLoader(rig.rest, { parts, rowsOf: ({ rows }) => rows, nextPath, read }, rig.environment),
      rig.environment,
    );
    await directory.start({}, () => {});
    onTestFinished(() => directory.stop());
    return { ...rig, directory, symbols: () => [...directory.catalog.all()].map(({ symbol }) => symbol) };
  }

  test("follows the pages, skips bad rows, and keeps its copy when a refresh fails or is empty", async () => {
    const pages = { "": { rows: [{ name: "a" }, {}], next: "2" }, "?2": { rows: [{ name: "b" }] } };
    const { directory, symbols, clock } = await list(pages);
    expect([symbols(), directory.report]).toMatchObject([["A", "B"], { rows: 3, skipped: 1, failedParts: [] }]);
    delete pages["?2"];
    clock.advance(3_600_000);
    await soon(() => directory.report.failedParts).toMatchObject([
      { cause: expect.stringMatching(/404/), hasCopy: true },
    ]);
    pages[""] = { rows: [] };
    clock.advance(60_000);
    await soon(() => directory.report.failedParts[0].cause).toMatch(/shrunk from 2 instruments to 0/);
    expect(symbols()).toEqual(["A", "B"]);
  });

  test("starts without a list, and gets it later", async () => {
    const pages = {};
    const { directory, symbols, clock } = await list(pages);
    expect([directory.isIncomplete, directory.fault.reason]).toEqual([true, expect.stringMatching(/404/)]);
    pages[""] = { rows: [{ name: "a" }] };
    clock.advance(60_000);
    await soon(symbols).toEqual(["A"]);
    expect([directory.isIncomplete, directory.fault]).toEqual([false, undefined]);
  });
});

test("pings count in a pace that says so, and requests leave room for one", () => {
  const sentWith = (countsPings) => {
    let sent = 0;
    const queue = new SubscribeQueue(
      1,
      [{ count: 5, perMs: 1000, countsPings }],
      () => ++sent && 1,
      new SteppedClock(),
    );
    queue.countPing();
    for (let item = 0; item < 9; item++) queue.add("subscribe", "book", item);
    queue.flush();
    return sent;
  };
  expect([sentWith(true), sentWith(false)]).toEqual([3, 5]);
});

test.each([
  ["1.2345678901234567e+17", "123456789012345670"],
  ["12345678901234567E-2", "123456789012345.67"],
  [1.2345678901234568e21, "1234567890123456800000"],
  ["1.50e3", 1500],
  ["61837.63000000", 61837.63],
  ["98765432101.00000000", 98765432101],
])("a venue's amount %s is read whole", (written, amount) => {
  expect(amountOf(written)).toBe(amount);
});

test.each(["", ".", "1.2.3", "1,5", "0x10"])("%j is no price", (text) => {
  expect(() => decimalOf(text)).toThrow("must be a decimal number");
});
