import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DESCRIPTIONS, optionsOf } from "../../src/cli/descriptions.js";
import { runCli, scratchFolder, serveFromCli } from "../support/cli.js";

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
