import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as described from "../../src/sources/all.js";
import { mockDhan, quotePacket } from "../mocks/dhan.js";
import { serveBroker } from "../support/broker-server.js";
import { scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { dhanListFile } from "../support/dhan-list.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const india = (clock, day = "02") => Date.parse(`2025-01-${day}T${clock}+05:30`) / 1000;
const trade = (clock, last, volume, day = "02") =>
  quotePacket({ id: 1, last, volume, time: Date.parse(`2025-01-${day}T${clock}Z`) / 1000 });

test.each(["UTC", "America/New_York"])("running volume becomes bars, with the server in %s", async (TZ) => {
  const dhan = await mockDhan();
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "token"), "from-a-file\n");
  const env = { TZ, DHAN_CLIENT_ID: "1", DHAN_ACCESS_TOKEN_FILE: "token" };
  const flags = ["--source", "dhan", "--instruments", dhanListFile(1), "--upstream", dhan.url, "--pin", "NSE:S1"];
  const server = await serveFromCli(["serve", ...flags], { cwd, env });
  await soon(dhan.full.counts).toEqual([1]);
  expect(dhan.full.open()[0].url).toContain("token=from-a-file&");
  const client = await connect(server.wsUrl);
  const chart = await client.follow("candles.NSE:S1.5m");
  dhan.full.send(trade("09:30:05", 14.25, 1000));
  dhan.full.send(trade("09:32:10", 14.3, 1500));
  dhan.full.send(trade("09:35:01", 14.4, 2000));
  await client.until(() => chart.bars.length === 2);
  // The first reading counts only its last trade, which is of 1.
  expect(chart.bars).toEqual([
    [india("09:30"), 14.25, 14.3, 14.25, 14.3, 501],
    [india("09:35"), 14.4, 14.4, 14.4, 14.4, 500],
  ]);

  dhan.full.send(trade("09:35:00", 14.5, 2010));
  await client.until(() => chart.bars[1][5] === 510);
  expect(chart.bars[1]).toEqual([india("09:35"), 14.5, 14.5, 14.4, 14.4, 510]);
  expect((await server.get("/api/quote?symbol=NSE:S1")).body).toMatchObject({ last_price: 14.4, volume: 2010 });
  const { body } = await server.get("/api/candles?symbol=NSE:S1&resolution=1h");
  expect(body).toEqual({
    symbol: "NSE:S1",
    source: "dhan",
    partial: [body.candles[0][0]],
    candles: [[india("09:15"), 14.25, 14.5, 14.25, 14.4, 1011]],
  });
});

test("a stray fall in volume adds a price but no volume, and a new day counts from nothing", async () => {
  const dhan = await mockDhan();
  const { client, clock } = await serveBroker(described.dhan.create, dhan);
  clock.set(india("09:15:00", "03") * 1000);
  const chart = await client.follow("candles.NSE:S1.1s");
  await soon(dhan.full.counts).toEqual([1]);
  dhan.full.send(trade("15:29:00", 10, 5000));
  dhan.full.send(trade("15:29:01", 11, 4000));
  dhan.full.send(trade("15:29:02", 12, 5020));
  dhan.full.send(trade("09:15:00", 13, 300, "03"));
  await client.until(() => chart.bars.at(-1)?.[4] === 13);
  expect(chart.bars.map((bar) => bar.slice(4).join())).toEqual(["10,1", "11,0", "12,20", "13,300"]);
});

test("pushed trades give quotes and candles, and a stalled reader ends with the latest of both", async () => {
  const server = await startTestServer();
  const client = await connect(server.wsUrl);
  const [quote, chart] = [await client.follow("quote.X.raw"), await client.follow("candles.X.1s")];
  const book = await client.subscribe("book.X.none.all.raw");
  client.socket.pause();
  for (let round = 1; round <= 150; round++) {
    const bids = Array.from({ length: 4000 }, (_, level) => [1e8 - level, 1e8 + round]);
    await server.push({ symbol: "X", bids, trades: [[round, 0.1, "buy", 1e9 + Math.ceil(round / 3)]] });
  }
  client.socket.resume();
  await client.until(
    () => quote.latest.last_price === 150 && chart.bars.at(-1)?.[4] === 150 && book.trades.length === 150,
  );
  expect([quote, chart].map(({ frames }) => frames.at(-1).prev_seq)).toEqual([expect.any(Number), expect.any(Number)]);
  expect(quote.latest).toMatchObject({ bid_amount: 1e8 + 150, ask_price: null, open: null });
  expect(chart.bars).toEqual(
    Array.from({ length: 50 }, (_, n) => [1e9 + n + 1, 3 * n + 1, 3 * n + 3, 3 * n + 1, 3 * n + 3, 0.3]),
  );
  expect((await client.ask({ action: "subscribe", channel: "candles.X.7m" })).error.code).toBe("invalid_channel");
});
