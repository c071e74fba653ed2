import { expect, test } from "vitest";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { HeldClock } from "../support/broker-server.js";
import { runCli, scratchFolder } from "../support/cli.js";
import { connect } from "../support/client.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { credentialsOf, mockUpstream } from "../support/upstream-rig.js";

/** A mock whose list comes only after `sendList`. */
async function slowMock(name) {
  const mock = await mockUpstream(UPSTREAMS[name], 5);
  mock.restDelay = new Promise((resolve) => (mock.sendList = resolve));
  return mock;
}

/** Gives the server once three seconds have passed, in which every source has asked for its list and got none. */
async function startSlowly(names, options = {}) {
  const [clock, mocks] = [new HeldClock(), await Promise.all(names.map(slowMock))];
  const sources = (environment) =>
    names.map((name, at) => {
      const credentials = () => credentialsOf(UPSTREAMS[name], "hush");
      return UPSTREAMS[name].create({ upstream: mocks[at].url, cacheDir: scratchFolder(), credentials }, environment);
    });
  const starting = startTestServer({ clock, sources, ...options });
  await soon(() => mocks.every(({ fetched }) => fetched.length > 0)).toBe(true);
  clock.advance(3000);
  const server = await starting;
  return { server, mocks, client: await connect(server.wsUrl) };
}

test("venues start side by side, and serve before their lists have come", async () => {
  const { server, mocks, client } = await startSlowly(["binance", "okx", "bybit"], { pinned: ["BYBIT:C1*"] });
  const { sources } = (await server.get("/healthz")).body;
  expect(sources.map(({ reason }) => reason)).toEqual(Array(3).fill("its list is loading"));
  const book = await client.subscribe("book.OKX:C1-USDT.none.5.raw");
  await client.subscribe("book.BINANCE:NOPE.none.5.raw");
  await soon(mocks[1].held).toEqual([[1]]);
  mocks[1].send(UPSTREAMS.okx.book(1, 100, 101));
  await client.until(() => !book.stale);
  const search = server.get("/api/instruments?q=C1");
  mocks[0].sendList();
  expect((await search).body[0].symbol).toBe("BINANCE:C1USDT");
  await soon(() => client.replies.map(({ channel }) => channel)).toEqual(["book.BINANCE:NOPE.none.5.raw"]);
});

test("a name waits for its broker's list in every dialect, while a venue's does not", async () => {
  const { server, mocks, client } = await startSlowly(["dhan", "okx"], { pinned: ["NSE:S4"] });
  await client.subscribe("book.OKX:C1-USDT.none.5.raw");
  const [openAlgo, thalex] = [await connect(server.openAlgoUrl), await connect(server.thalexUrl)];
  await openAlgo.ask({ action: "authenticate", api_key: "any" });
  const answers = Promise.all([
    client.subscribe("book.NSE_EQ:1.none.5.raw"),
    openAlgo.ask({ action: "subscribe", symbols: [{ symbol: "S2", exchange: "NSE" }], mode: 3 }),
    thalex.ask({ method: "public/subscribe", params: { channels: ["book.NSE:S3.none.5.raw"] } }),
    (await connect(server.wsUrl)).ask({ action: "subscribe", channel: "book.NSE:NOPE.none.5.raw" }),
  ]);
  const poll = server.get("/api/book?symbol=NSE:S5&depth=5");
  expect((await server.get("/healthz")).body.pins.missing).toEqual([
    { pin: "NSE:S4", reason: "Its list is still loading." },
  ]);
  for (const { sendList } of mocks) sendList();
  expect(await answers).toMatchObject([
    { staleReason: "no_data" },
    { status: "success" },
    { result: ["book.NSE:S3.none.5.raw"] },
    { error: { code: "unknown_symbol" } },
  ]);
  await soon(() => mocks[0].held().flat().sort()).toEqual([1, 2, 3, 4, 5]);
  mocks[0].send(UPSTREAMS.dhan.book(5, 100, 101));
  expect((await poll).body.bids).toEqual([[100, 10]]);
});

test("the preferred broker takes over a book that the other began to serve while it was loading", async () => {
  const { mocks, client } = await startSlowly(["dhan", "zerodha"]);
  mocks[1].sendList();
  const book = await client.subscribe("book.NSE:S1.none.5.raw");
  mocks[0].sendList();
  await soon(() => mocks.map(({ held }) => held())).toEqual([[[1]], [[1]]]);
  mocks[1].send(UPSTREAMS.zerodha.book(1, 90, 91));
  mocks[0].send(UPSTREAMS.dhan.book(1, 100, 101));
  await soon(() => [book.source, book.bids]).toEqual(["dhan", [[100, 10]]]);
});

test("a broker's list that fails after the port has opened still ends the server, with the cause", async () => {
  const mock = await slowMock("dhan");
  const flags = ["--source", "dhan", "--upstream", mock.url, "--cache-dir", scratchFolder(), "--port", "0"];
  const cli = runCli(["serve", ...flags], { env: { DHAN_CLIENT_ID: "1", DHAN_ACCESS_TOKEN: "token" } });
  await cli.printed(/is serving/);
  mock.blockStatus = 500;
  mock.sendList();
  expect(await cli.exited).toEqual({ code: 1, output: expect.stringMatching(/error: Cannot download.*HTTP 500/) });
});
