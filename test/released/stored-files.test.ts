import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { soon } from "../support/soon.js";

// What users stored with release 294a9f7 must open whole. That release wrote recording/ from four pushes.

test("a recording of the first release replays whole", async () => {
  const server = await serveFromCli(["replay", resolve("test/released/recording"), "--speed", "max", "--wait"]);
  const client = await connect(server.wsUrl);
  const book = await client.subscribe("book.ABC.none.all.raw");
  await soon(async () => (await server.get("/healthz")).body.sources[0].state).toBe("ended");
  await client.ask({ action: "ping" });
  const others = [await client.subscribe("book.=A,B.none.all.raw"), await client.subscribe("book.EMPTY.none.all.raw")];
  const shown = (levels) => levels.map((level) => level.join("x")).join(" ");
  expect([book, ...others].map(({ bids, asks }) => `${shown(bids)}|${shown(asks)}`)).toEqual([
    "100x1.5 99x1671205339.8528|101x0.25 102x1e-7",
    "-0.5x3|",
    "|",
  ]);
  expect(book.trades.map((trade) => trade.slice(0, 4))).toEqual([
    [101, 0.75, "buy", 1764625277.5],
    [100, 2, null, 1764625278],
  ]);
  const { body } = await server.get("/api/instruments");
  for (const symbol of ["ABC", "=A,B", "EMPTY"]) expect(JSON.stringify(body)).toContain(`"${symbol}"`);
});

test("a configuration of the first release takes effect", async () => {
  const config = scratchFile("depthcast.toml", readFileSync("test/released/depthcast.toml"));
  const server = await serveFromCli(["serve", "--config", config]);
  const { body } = await server.get("/healthz");
  expect(body).toMatchObject({ engine: "node", sources: [{ name: "push" }, { name: "toy" }] });
  const client = await connect(server.wsUrl, { origin: "https://b.example" });
  for (const symbol of ["SIM:TEA", "X"]) await client.subscribe(`book.${symbol}.none.5.1s`);
  await expect(client.subscribe("book.Y.none.5.1s")).rejects.toThrow("up to 2 subscriptions");
  await soon(() => readdirSync(join(dirname(config), "recorded")).length).toBeGreaterThan(0);
});
