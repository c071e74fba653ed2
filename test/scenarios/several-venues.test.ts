import { expect, test } from "vitest";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

const SYMBOLS = { binance: "BINANCE:C1USDT", okx: "OKX:C1-USDT", kraken: "KRAKEN:C1/USD" };

test("--source binance,okx,kraken serves all three at once, and a search finds each", async () => {
  const names = Object.keys(SYMBOLS);
  const mocks = await Promise.all(names.map((name) => mockUpstream(UPSTREAMS[name], 20)));
  const tables = names.map((name, at) => `[[sources]]\ntype = "${name}"\nupstream = "${mocks[at].url}"\n`);
  const config = scratchFile("depthcast.toml", tables.join(""));
  const server = await serveFromCli(["serve", "--source", "binance,okx,kraken", "--config", config]);
  const client = await connect(server.wsUrl);
  const books = await Promise.all(names.map((name) => client.subscribe(`book.${SYMBOLS[name]}.none.5.raw`)));
  for (const [at, mock] of mocks.entries()) {
    await soon(() => mock.held().flat()).toEqual([1]);
    mock.send(UPSTREAMS[names[at]].book(1, 100 + at, 200));
  }
  await soon(() => books.map(({ bids, frames }) => [bids[0]?.[0], frames.at(-1).stale])).toEqual([
    [100, undefined],
    [101, undefined],
    [102, undefined],
  ]);
  const { body } = await server.get("/api/instruments?q=C1&limit=3");
  expect(body.map(({ venue }) => venue)).toEqual(["BINANCE", "OKX", "KRAKEN"]);
});
