import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { runCli, runProgram, scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { ENGINES } from "../support/engines.js";
import { startTestServer } from "../support/server.js";
import { serveUpstream } from "../support/upstream-rig.js";

describe.each(ENGINES)("on the %s engine", (engine) => {
  test("serve streams the simulator, says so, and stops cleanly", async () => {
    const server = await serveFromCli(["serve", "--engine", engine]);
    const client = await connect(server.wsUrl);
    const book = await client.subscribe("book.KCN/EUR.none.10.500ms");
    await client.until(() => book.frames.length >= 3);
    expect(book.bids).toHaveLength(10);
    server.child.kill("SIGTERM");
    expect((await once(client.socket, "close"))[0]).toBe(1001);
    expect(await server.exited).toEqual({ code: 0, output: expect.stringContaining("simulated") });
  });

  test("a port in use is named", async () => {
    const { port } = await startTestServer({ engine });
    const { code, output } = await runCli(["serve", "--engine", engine, "--port", port]).exited;
    expect([code, output]).toEqual([1, expect.stringContaining(`${port}: the port is already in use`)]);
  });
});

const DHAN = ["serve", "--source", "dhan", "--upstream", "ws://127.0.0.1:1"];

test.each([
  [["replay", "absent.csv"], "absent.csv"],
  [["replay", "a.csv", "--speed", "fast"], "number above 0, or max"],
  [["serve", "--port", "70000"], "0 to 65535"],
  [["serve", "--source", "nasdaq"], "dhan, dhan-web"],
  [["serve", "--pin", "KCN/EU"], "Did you mean KCN/EUR?"],
  [[...DHAN, "--instruments", "list.csv"], "DHAN_CLIENT_ID is not set"],
])("%j fails, naming %s", async (args, cause) => {
  expect(await runCli(args).exited).toEqual({ code: 1, output: expect.stringContaining(cause) });
});

test.each(["utf8", "utf16le"])("flags beat variables, which beat a .env in %s", async (encoding) => {
  const cwd = scratchFolder();
  const settings = "\ufeffDEPTHCAST_PORT=1\r\n  \r\nDEPTHCAST_SOURCE='push'\r\nDEPTHCAST_ENGINE=nonsense\r\n";
  writeFileSync(join(cwd, ".env"), settings, encoding);
  const server = await serveFromCli(["serve"], { cwd, env: { DEPTHCAST_ENGINE: "node", DEPTHCAST_PORT: "2" } });
  expect(Number(server.port)).toBeGreaterThan(2);
  expect((await server.get("/healthz")).body).toMatchObject({ engine: "node", sources: [{ name: "push" }] });
});

test("watch draws asks over bids, prints frames with --json, and reports a refusal", async () => {
  const server = await startTestServer();
  await server.push({ symbol: "X", bids: [[99.5, 2]], asks: [[100.25, 1.5]] });
  const watch = (...args) => runCli(["watch", ...args, "--url", server.wsUrl]);
  const ladder = watch("book.X.none.5.raw");
  await ladder.printed(/live[\s\S]+100\.25 +1\.5 .*\n *spread 0\.75\n +99\.50 +2\.0 /);
  const [line] = await watch("book.X.none.5.raw", "--json").printed(/^.*\n/);
  expect(JSON.parse(line).notification.bid_changes).toEqual([[99.5, 0, 2]]);
  expect(await watch("book.X.none.0.raw").exited).toEqual({ code: 1, output: expect.stringContaining("depth") });
  await server.stop();
  await ladder.printed(/DISCONNECTED/);
  expect((await watch("book.X.none.5.raw").exited).output).toContain("Cannot connect");
});

test("watch takes a bare symbol, even one with dots", async () => {
  const server = await startTestServer();
  await server.push({ symbol: "BRK.B/USD", bids: [[99.5, 2]], asks: [[100.25, 1.5]] });
  const [title] = await runCli(["watch", "BRK.B/USD", "--url", server.wsUrl]).printed(/^.* live/m);
  expect(title).toBe("book.BRK.B/USD.none.10.500ms  live");
});

test.each([
  ["flags", ["--source", "Push", "--log-level", "WARN"], {}],
  ["variables", [], { DEPTHCAST_SOURCE: "PUSH", DEPTHCAST_LOG_LEVEL: "Warn" }],
  ["a file", ["--config", "a.toml"], {}],
])("sources and log levels may be in any letter case in %s", async (_, args, env) => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "a.toml"), 'source = "Push"\nlog_level = "WARN"\n');
  const server = await serveFromCli(["serve", ...args], { cwd, env });
  server.child.kill("SIGTERM");
  const { output } = await server.exited;
  expect(output).toContain("source  push");
  expect(output).not.toContain("Stopping");
});

test("a pool limit that is no number is named", async () => {
  const { output } = await runCli(DHAN, { env: { MAX_WEBSOCKET_CONNECTIONS: "many" } }).exited;
  expect(output).toContain("MAX_WEBSOCKET_CONNECTIONS must be a whole number");
});

test.runIf(existsSync("/dev/full"))("a log that cannot be written does not stop the server", async () => {
  const command = [
    process.execPath,
    resolve("dist/cli/main.js"),
    "serve",
    "--port",
    "0",
    "--source",
    "kraken",
    "--upstream",
    "ws://127.0.0.1:1",
  ];
  const server = runProgram("/bin/sh", ["-c", 'exec "$@" 2>/dev/full', "sh", ...command]);
  await server.printed(/serving/);
  server.child.kill("SIGTERM");
  expect((await server.exited).code).toBe(0);
});

test.each([[[]], [["--json"]]])("watch %j says why the source is down", async (flags) => {
  const { server } = await serveUpstream("okx", { prepare: (mock) => Object.assign(mock, { blockStatus: 451 }) });
  const [line] = await runCli(["watch", "OKX:C1-USDT", "--url", server.wsUrl, ...flags]).printed(/The source .*\./);
  expect(line).toBe("The source okx is down: it answered HTTP 451, a regional block.");
});
