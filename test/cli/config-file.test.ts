import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { runCli, scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { dhanList } from "../support/dhan-list.js";

test("the file sets what flags and variables leave open, with paths from its own folder", async () => {
  const lines = [
    ...[
      "\ufeffversion = 1",
      "port = 1",
      'engine = "uws"',
      "max_subscriptions = 1",
      'allow-origin = ["https://a.example", "https://b.example"]',
    ],
    ...[
      "[[sources]]",
      'type = "dhan"',
      'secrets = "SPARE"',
      'instruments = "list.csv"',
      'upstream = "ws://127.0.0.1:1"',
    ],
    ...["[[sources]]", 'type = "simulator"', 'name = "toy"'],
  ];
  const config = scratchFile("depthcast.toml", lines.join("\r\n"));
  writeFileSync(join(dirname(config), "list.csv"), dhanList(1));
  const env = { DEPTHCAST_ENGINE: "node", SPARE_CLIENT_ID: "id", SPARE_ACCESS_TOKEN: "token" };
  const server = await serveFromCli(["serve", "--config", config], { env });
  expect((await server.get("/healthz")).body).toMatchObject({
    engine: "node",
    sources: [{ name: "dhan" }, { name: "toy" }],
  });
  const client = await connect(server.wsUrl, { origin: "https://b.example" });
  await client.subscribe("book.SIM:TEA.none.5.1s");
  await expect(client.subscribe("book.NSE:S1.none.5.1s")).rejects.toThrow("up to 1 subscriptions");
});

test.each([
  ["prot = 1", '"prot" is not a setting'],
  ['port = "many"', '"port" is not valid. Give a whole number'],
  ['public = "false"', '"public" must be true or false'],
  ["version = 2", "reads version 1, not 2"],
  ['api_keys = ["hush"]', "looks like a secret"],
  ["port = 1\ntoken = hush", "line 2"],
  ['[sources]\ntype = "push"', "[[sources]] table"],
  ['[[sources]]\ntype = "push"\nport = 1', 'source 1: "port" is not a setting of a source'],
  ['[[sources]]\ntype = "push"\n[[sources]]\ntype = "push"', "Two sources are called push"],
  ['[[sources]]\ntype = "kraken"\ndepth = 20\nupstream = "ws://127.0.0.1:1"', "one of 10, 25, 100, 500, 1000"],
])("%j is refused with its cause", async (content, cause) => {
  const { code, output } = await runCli(["serve", "--config", scratchFile("depthcast.toml", content)]).exited;
  expect([code, output]).toEqual([1, expect.stringContaining(cause)]);
  expect(output).not.toContain("hush");
});
