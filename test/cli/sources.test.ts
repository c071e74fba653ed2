import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DESCRIPTIONS, optionsOf } from "../../src/cli/source-registry.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { runCli, scratchFile, scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { mockUpstream } from "../support/upstream-rig.js";

test("`sources` lists every source with its secrets, and shows no value", async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, ".env"), "DHAN_ACCESS_TOKEN=hush-token\n");
  const env = { ZERODHA_API_KEY: "hush-key", FYERS_ACCESS_TOKEN_FILE: "hush-path" };
  const { code, output } = await runCli(["sources"], { cwd, env }).exited;
  expect([code, output.match(/^[\w-]+(?=:)/gm)]).toEqual([0, DESCRIPTIONS.map(({ name }) => name)]);
  expect(output).toContain("DHAN_CLIENT_ID (not set), DHAN_ACCESS_TOKEN (set)");
  expect(output).toContain("ZERODHA_API_KEY (set), ZERODHA_ACCESS_TOKEN (not set)");
  expect(output).toContain("FYERS_ACCESS_TOKEN_FILE is empty or unreadable");
  expect(output).toContain("10, 25, 100, 500, 1000; 1000 by default");
  expect(output).not.toContain("hush");
});

test("one error names every missing secret of every source", async () => {
  const args = ["serve", "--source", "dhan-web,zerodha", "--upstream", "ws://127.0.0.1:1"];
  expect(await runCli(args, { env: { ZERODHA_API_KEY: "hush" } }).exited).toEqual({
    code: 1,
    output: expect.stringContaining(
      "DHAN_WEB_CLIENT_ID is not set, nor are DHAN_WEB_ACCESS_TOKEN, ZERODHA_ACCESS_TOKEN.",
    ),
  });
});

test("a source's flag takes effect, and one that no chosen source has is reported", async () => {
  const server = await serveFromCli(["serve", "--source", "push", "--require-snapshot", "--seed", "3"]);
  expect((await server.push({ symbol: "X", bids: [[1, 1]] })).status).toBe(409);
  await server.printed(/no setting --seed/);
});

test("sources that share an option describe it alike", () => {
  const options = DESCRIPTIONS.flatMap((description) => Object.entries(optionsOf(description)));
  const byName = new Map(options);
  expect(options.length).toBeGreaterThan(byName.size);
  for (const [name, option] of options) expect(option).toEqual(byName.get(name));
});

const TWO_IN_FILE = "max_symbols_per_websocket = 2\nmax_websocket_connections = 1\n";

test.each([
  ["flags", ["--max-symbols-per-websocket", "1", "--max-websocket-connections", "2"], {}, "", 2],
  ["the switch for pooling", ["--max-symbols-per-websocket", "3", "--enable-connection-pooling", "false"], {}, "", 3],
  ["the file", [], {}, TWO_IN_FILE, 2],
  [
    "a source's table",
    [],
    {},
    `[[sources]]\ntype = "thalex"\nmax_symbols_per_websocket = 1\nenable_connection_pooling = false`,
    1,
  ],
  ["OpenAlgo's variables", [], { MAX_SYMBOLS_PER_WEBSOCKET: "2", ENABLE_CONNECTION_POOLING: "False" }, "", 2],
  ["a variable over the file", [], { MAX_WEBSOCKET_CONNECTIONS: "2" }, TWO_IN_FILE, 4],
  ["a flag over a variable", ["--max-symbols-per-websocket", "1"], { MAX_SYMBOLS_PER_WEBSOCKET: "3" }, TWO_IN_FILE, 1],
  [
    "our own variable",
    [],
    { DEPTHCAST_MAX_SYMBOLS_PER_WEBSOCKET: "3", MAX_SYMBOLS_PER_WEBSOCKET: "1" },
    TWO_IN_FILE,
    3,
  ],
])("the limits on connections come from %s", async (_, flags, env, file, served) => {
  const { url } = await mockUpstream(UPSTREAMS.thalex, 5);
  const args = ["serve", "--source", "thalex", "--upstream", url, "--config", scratchFile("depthcast.toml", file)];
  const client = await connect((await serveFromCli([...args, ...flags], { env })).wsUrl);
  const channels = [1, 2, 3, 4, 5].map((n) => `book.C${n}-PERPETUAL.none.5.raw`);
  client.send({ action: "subscribe", channels, id: 1 });
  await client.until(() => client.replies.at(-1)?.result);
  expect(client.replies.at(-1).result).toEqual(channels.slice(0, served));
});
