import { expect, test } from "vitest";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { streamFrame, textRows } from "../mocks/venues/binance.js";
import { runCli, scratchFile, scratchFolder, serveFromCli } from "../support/cli.js";
import { ids } from "../support/dhan-list.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { SteppedClock } from "../support/stepped-clock.js";
import { HOUR, serveUnattended } from "../support/unattended.js";
import { mockUpstream } from "../support/upstream-rig.js";

test("an unknown pin among others is warned of once, shown in /healthz, and served when it is listed", async () => {
  const rig = await serveUnattended("binance", {}, { pinned: ["BINANCE:C1USDT", "BINANCE:C6USDT"] });
  const reason = expect.stringMatching(/^No instrument BINANCE:C6USDT. Did you mean BINANCE:C\dUSDT\?$/);
  expect(await rig.pins()).toEqual({ held: 1, missing: [{ pin: "BINANCE:C6USDT", reason }] });
  await rig.pass(HOUR);
  expect(rig.lines.filter((line) => line.includes("Did you mean")).length).toBe(1);
  rig.mock.count = 6;
  await rig.until(rig.held, [1, 6]);
});

test.each([
  ["NOPE,KCN/EUX", /error: No instrument NOPE/],
  ["NOPE:*", /error: No instrument matches NOPE:\*/],
])("a server whose pins %s all mean nothing exits", async (pins, error) =>
  expect(await runCli(["serve", "--port", "0", "--pin", pins]).exited).toEqual({
    code: 1,
    output: expect.stringMatching(error),
  }),
);

test("a pattern follows new listings and expiries, and passes over pairs that are halted already", async () => {
  const prepare = (mock) => mock.halted.add(3) && mock.expiries.set(2, 1_700_000_600_000);
  const rig = await serveUnattended("binance-usdm", { count: 3, prepare }, { pinned: ["binance-usdm:c*usdt", "X*"] });
  await rig.until(rig.held, [1, 2]);
  await rig.until(rig.held, [1], HOUR);
  rig.mock.count = 4;
  await rig.until(rig.held, [1, 4], 2 * HOUR);
  expect(await rig.pins()).toEqual({ held: 2, missing: [{ pin: "X*", reason: "No instrument matches it." }] });
});

test("a pattern whose pairs are all halted at the start has them within minutes of their return", async () => {
  const prepare = (mock) => mock.halted.add(1).add(2);
  const rig = await serveUnattended("binance", { count: 2, prepare }, { pinned: ["BINANCE:C*"] });
  rig.mock.halted.clear();
  await rig.until(rig.held, [1, 2]);
});

test("a pin that found no room gets it when another instrument leaves, and names go before patterns", async () => {
  const limits = { maxSymbolsPerWebsocket: 2, maxWebsocketConnections: 1 };
  const prepare = (mock) => mock.expiries.set(3, 1_700_000_600_000);
  const rig = await serveUnattended(
    "okx",
    { count: 3, prepare, ...limits },
    { pinned: ["OKX:C*-USDT", "OKX:C3-USDT"] },
  );
  await rig.until(rig.held, [1, 3]);
  expect((await rig.pins()).missing).toEqual([{ pin: "OKX:C2-USDT", reason: expect.stringContaining("no room") }]);
  await rig.until(rig.held, [1, 2], HOUR);
});

test("a pattern waits for pushed books, and lets go of those that are removed", async () => {
  const clock = new SteppedClock();
  const server = await startTestServer({ clock, pinned: ["A*"] });
  const heldAfter = async (message) => {
    await server.push(message);
    clock.advance(1000);
    return (await server.get("/healthz")).body.pins.held;
  };
  expect(await heldAfter({ symbol: "AB", bids: [[1, 1]] })).toBe(1);
  expect(await heldAfter({ symbol: "AB", remove: true })).toBe(0);
});

test.each([
  ["--pin-depth", () => ["--pin-depth", "100"]],
  ["a configuration file", () => ["--config", scratchFile("depthcast.toml", 'pin-depth = "all"')]],
])("with %s, a pin's deep book is recorded though no client watches", async (_, flags) => {
  const mock = await mockUpstream(UPSTREAMS.binance, 5);
  const bids = textRows(ids(300).map((n) => [1000 - n, 1]));
  mock.snapshotOf = (_, limit) => ({ lastUpdateId: 5, bids: bids.slice(0, limit), asks: [] });
  const source = ["--source", "binance", "--upstream", mock.url, "--depth", "1000"];
  const server = await serveFromCli([
    "serve",
    ...source,
    "--pin",
    "BINANCE:C1USDT",
    ...flags(),
    "--record",
    scratchFolder(),
  ]);
  const deep = () => mock.peers.find(({ streams }) => streams.has("c1usdt@depth@100ms"));
  await soon(deep).toBeDefined();
  deep().send(streamFrame("c1usdt@depth@100ms", { U: 5, u: 5, b: [], a: [] }));
  const recorded = () => server.get(`/api/book?symbol=BINANCE:C1USDT&depth=1000&at=${Date.now() / 1000 - 0.1}`);
  await soon(async () => (await recorded()).body.bids?.length).toBe(300);
});

test.each([
  [["--pin-depth", "5"], "--pin-depth needs --pin"],
  [["--pin", "KCN/EUR", "--pin-depth", "0"], "above 0, or all"],
])("%j is refused", async (flags, cause) => expect((await runCli(["serve", ...flags]).exited).output).toContain(cause));
