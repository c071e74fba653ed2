import { expect, test } from "vitest";
import { scratchFile, serveFromCli } from "../support/cli.js";

/** Lists, at SIGUSR2, the CommonJS packages that are loaded and the processes that have been started. */
const PROBE = `
  let children = 0;
  require("node:diagnostics_channel").subscribe("child_process", () => children++);
  process.on("SIGUSR2", () => {
    const packages = Object.keys(require.cache).map((path) => /node_modules.((?:@[^/]+.)?[^/]+)/.exec(path)?.[1]);
    console.log("loaded", JSON.stringify({ packages: [...new Set(packages)], children }));
  });`;

test("a server loads no package and starts no worker until it has a use for it", async () => {
  const nodeFlags = ["--require", scratchFile("probe.cjs", PROBE)];
  const footprintAfter = async (levels) => {
    const server = await serveFromCli(["serve", "--source", "push"], { nodeFlags });
    const bids = Array.from({ length: levels }, (_, index) => [index + 1, 1]);
    expect((await server.push({ symbol: "X", snapshot: true, bids })).body).toEqual({ applied: 1 });
    server.child.kill("SIGUSR2");
    return JSON.parse((await server.printed(/loaded (.*)\n/))[1]);
  };
  const { packages, children } = await footprintAfter(10);
  expect(packages).toContain("commander");
  expect(packages.filter((name) => /nats|sqlite|protobuf|papaparse|undici|pretty/.test(name))).toEqual([]);
  expect([children, (await footprintAfter(10_000)).children]).toEqual([0, 1]);
});
