import { readdirSync, utimesSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { scratchFolder } from "../support/cli.js";
import { ids } from "../support/dhan-list.js";
import { soon } from "../support/soon.js";
import { HOUR, MINUTE, serveUnattended } from "../support/unattended.js";
import { serveUpstream } from "../support/upstream-rig.js";

const LISTING = Object.keys(UPSTREAMS).filter((name) => name !== "openalgo");

/** Lets the list be loaded again. Kraken sends its own on each new socket. */
async function refresh(rig, name) {
  if (name === "kraken") for (const { socket } of rig.mock.peers) socket.terminate();
  await rig.pass(rig.upstream.list ? 5 * HOUR : name === "kraken" ? 2 * MINUTE : HOUR + 16 * MINUTE);
}

describe.each(LISTING)("%s's list", (name) => {
  const { symbol } = UPSTREAMS[name];

  test("is not believed when it has lost most of its rows, and is asked for again soon", async () => {
    const rig = await serveUnattended(name, { count: 20 }, { pinned: [symbol(1)] });
    const { mock, health, client } = rig;
    const book = await client.subscribe(`book.${symbol(1)}.none.5.raw`);
    await rig.until(() => book.stale, false);
    mock.listed = [20];
    await refresh(rig, name);
    await rig.until(async () => "list_faults" in (await health()), true);
    expect((await health()).list_faults[0]).toMatch(/older copy.*shrunk from 2\d instruments to [12]\b/);
    await rig.until(() => [rig.held(), book.stale, client.replies], [[1], false, []]);
    mock.listed = undefined;
    await rig.until(async () => (await health()).list_faults, undefined, 6 * MINUTE);
  });

  test("may drop a pin's name and bring it back", async () => {
    const rig = await serveUnattended(name, {}, { pinned: [symbol(1), symbol(2)] });
    await rig.until(rig.held, [1, 2]);
    rig.mock.listed = [2, 3, 4, 5];
    await refresh(rig, name);
    await rig.until(rig.held, [2]);
    expect(await rig.pins()).toEqual({ held: 1, missing: [{ pin: symbol(1), reason: expect.any(String) }] });
    rig.mock.listed = undefined;
    if (name === "kraken") await refresh(rig, name);
    await rig.until(rig.held, [1, 2], 70 * MINUTE);
    expect(await rig.pins()).toEqual({ held: 2, missing: [] });
  });

  if (!UPSTREAMS[name].hasHalts) return;

  test("makes a halted instrument stale until it trades again", async () => {
    const rig = await serveUnattended(name);
    const { mock, client } = rig;
    const book = await client.subscribe(`book.${symbol(1)}.none.5.raw`);
    const quote = await client.follow(`quote.${symbol(1)}.raw`);
    await rig.until(() => book.stale, false);
    mock.halted.add(1);
    await refresh(rig, name);
    await rig.until(() => [book.staleReason, quote.frames.at(-1).stale_reason], ["halted", "halted"]);
    mock.halted.clear();
    await rig.until(() => book.stale, false, 12 * MINUTE);
    expect(client.replies).toEqual([]);
  });

  test("lets a server start whose only pin is halted", async () => {
    const rig = await serveUnattended(name, { prepare: (mock) => mock.halted.add(1) }, { pinned: [symbol(1)] });
    const book = await rig.client.subscribe(`book.${symbol(1)}.none.5.raw`);
    expect(book.staleReason).toBe("halted");
    expect((await rig.server.get(`/api/instruments?q=${symbol(1)}&limit=1`)).body[0].halted).toBe(true);
    expect((await rig.server.get("/api/instruments?limit=3")).body.filter(({ halted }) => halted)).toEqual([]);
    rig.mock.halted.clear();
    await rig.until(() => book.stale, false, 3 * MINUTE);
  });
});

test("a list that stays short is believed after six hours", async () => {
  const rig = await serveUnattended("binance", { count: 20 });
  await rig.client.subscribe("book.BINANCE:C1USDT.none.5.raw");
  rig.mock.listed = [20];
  await rig.pass(6.5 * HOUR);
  expect(rig.client.replies).toEqual([]);
  await rig.until(() => rig.client.replies[0]?.error.code, "unknown_symbol", HOUR);
});

test("a list may lose most of its rows to an expiry", async () => {
  const prepare = (mock) => ids(18).map((n) => mock.expiries.set(n, 1_700_000_600_000));
  const rig = await serveUnattended("deribit", { count: 20, prepare });
  rig.mock.listed = [19, 20];
  await rig.until(() => rig.server.sources[0].catalog.size, 2, 2 * HOUR);
});

test("a broker's short list replaces no cached copy, even at a start", async () => {
  const cacheDir = scratchFolder();
  const start = async (count) => {
    const { server, health } = await serveUpstream("dhan", { count, downloads: true, cacheDir });
    return { size: server.sources[0].catalog.size, faults: (await health()).list_faults, server };
  };
  await (await start(500)).server.stop();
  for (const file of readdirSync(cacheDir)) utimesSync(`${cacheDir}/${file}`, 1_699_000_000, 1_699_000_000);
  for (const _ of ids(2))
    expect(await start(5)).toMatchObject({ size: 501, faults: [expect.stringContaining("shrunk from 501")] });
});

describe("an unknown name", () => {
  /** Asks for the name every 10 s for five minutes, and counts the lists that this costs. */
  async function listsFor(name, symbol) {
    const rig = await serveUnattended(name);
    const before = rig.mock.connections + rig.mock.fetched.length;
    for (const _ of ids(30)) {
      await rig.pass(10_000);
      await rig.client.ask({ action: "subscribe", channel: `book.${symbol}.none.5.raw` });
      await soon(() => rig.server.sources[0].directory.isLoading).toBe(false);
    }
    return rig.mock.connections + rig.mock.fetched.length - before;
  }

  test.each(["deribit", "thalex", "kraken", "binance", "okx"])("of another market costs %s no list", async (name) =>
    expect(await listsFor(name, "NSE:SBIN")).toBe(0),
  );

  test("of a venue costs a broker no list", async () => expect(await listsFor("dhan", "OKX:BTC-USDT")).toBe(0));

  test.each([
    ["deribit", "DERIBIT:NEW"],
    ["thalex", "NEW"],
  ])("that could be %s's is looked for after 10, 20, 40 and 80 s", async (name, symbol) =>
    expect(await listsFor(name, symbol)).toBe(4),
  );
});
