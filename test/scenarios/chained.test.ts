import { expect, test } from "vitest";
import { SimulatorSource } from "../../src/sources/simulator/source.js";
import { HeldClock } from "../support/broker-server.js";
import { scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { freePort } from "../support/ports.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const sides = ({ bids, asks }) => [bids, asks];

const staleSinceLive = ({ frames }) =>
  frames.slice(frames.findIndex(({ stale }) => !stale)).filter(({ stale }) => stale);

test.each([
  ["thalex", "", "KCN/EUR", "all"],
  ["openalgo", "/openalgo", "CRYPTO:KCN/EUR", "20"],
])("the %s source reproduces another depthcast's books", async (source, path, coin, depth) => {
  const clock = new HeldClock();
  const origin = await startTestServer({
    clock,
    sources: (environment) => [new SimulatorSource({ seed: 2 }, environment)],
  });
  const copy = await serveFromCli(["serve", "--source", source, "--upstream", `ws://127.0.0.1:${origin.port}${path}`], {
    env: { OPENALGO_API_KEY: "any" },
  });
  const [here, there] = [await connect(copy.wsUrl), await connect(origin.wsUrl)];
  const pairs = [];
  for (const [ours, theirs] of [
    [coin, "KCN/EUR"],
    ["SIM:BANK", "SIM:BANK"],
    ["SIM:TEA", "SIM:TEA"],
  ]) {
    pairs.push([
      await here.subscribe(`book.${ours}.none.${depth}.raw`),
      await there.subscribe(`book.${theirs}.none.${depth}.raw`),
    ]);
  }
  // Half way between steps, the throttle has let the last one through.
  clock.advance(50);
  for (let step = 0; step < 30; step++) {
    clock.advance(100);
    await there.ask({ action: "ping" });
    await soon(() => pairs.map(([ours]) => sides(ours))).toEqual(pairs.map(([, theirs]) => sides(theirs)));
  }
  expect(pairs.map(([ours]) => ours.bids.length)).toEqual([depth === "all" ? 200 : 20, 20, 5]);
  await soon(() => pairs[1][0].trades.length).toBeGreaterThan(0);
  const { error } = await here.ask({ action: "subscribe", channel: "book.SIM:NONE.none.5.raw" });
  expect(error.message).toContain("SIM:NONE");
  await origin.stop();
  await here.until(() => pairs.every(([ours]) => ours.stale));
});

test("a refusal far upstream ends one subscription, and leaves the links between alone", async () => {
  const origin = await serveFromCli(["serve"]);
  const middle = await serveFromCli(["serve", "--source", "openalgo", "--upstream", origin.openAlgoUrl], {
    env: { OPENALGO_API_KEY: "any" },
  });
  const client = await connect((await serveFromCli(["serve", "--source", "thalex", "--upstream", middle.wsUrl])).wsUrl);
  const book = await client.subscribe("book.SIM:TEA.none.5.raw");
  await client.until(() => !book.stale);
  expect((await client.ask({ action: "subscribe", channel: "book.SIM:NONE.none.5.raw" })).error.code).toBe(
    "upstream_refused",
  );
  expect(staleSinceLive(book)).toEqual([]);
});

test("of two sources in a file, the first that is live serves, and a switch is ordinary changes", async () => {
  const [firstPort, second] = [await freePort(), await startTestServer()];
  await second.push({ symbol: "X", bids: [[2, 20]], trades: [[2, 1]] });
  const source = (name, port) =>
    `[[sources]]\ntype = "thalex"\nname = "${name}"\nupstream = "ws://127.0.0.1:${port}"\n`;
  const config = scratchFile(
    "depthcast.toml",
    `log_level = "error"\n${source("main", firstPort)}${source("standby", second.port)}`,
  );
  const server = await serveFromCli(["serve", "--config", config]);
  const client = await connect(server.wsUrl);
  const book = await client.subscribe("book.X.none.5.raw");
  await soon(() => book.bids).toEqual([[2, 20]]);
  expect((await server.get("/healthz")).body.sources).toMatchObject([
    { name: "main", state: "down" },
    { name: "standby", state: "live" },
  ]);

  const first = await startTestServer({ port: firstPort });
  await first.push({ symbol: "X", bids: [[1, 10]] });
  await soon(() => book.bids).toEqual([[1, 10]]);
  await first.stop();
  await soon(() => book.bids).toEqual([[2, 20]]);
  expect(staleSinceLive(book)).toEqual([]);
});
