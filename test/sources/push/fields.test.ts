import { readFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { describe, expect, test } from "vitest";
import { hasRecordings, recording } from "../../support/prerequisites.js";
import { CARRIERS, servePublisher, socketPublisher } from "../../support/publishers.js";

const bid = (symbol, price = 100, more = {}) => ({ symbol, bids: [[price, 1]], ...more });
const bookText = async (server) => (await fetch(`${server.httpUrl}/api/book?symbol=X`)).text();
const listed = async (server) => (await server.get("/api/instruments")).body.map(({ symbol }) => symbol).sort();

describe.each(CARRIERS)("by %s", (carrier) => {
  test("depth is kept for the symbol, and drops the levels that are pushed out", async () => {
    const { publish, watch } = await servePublisher(carrier, { limits: { maxBookLevels: 3 } });
    const x = await watch("X");
    await publish({ symbol: "X", depth: 2, bids: [97, 98, 99, 100].map((price) => [price, 1]) });
    await publish(bid("X", 101));
    await publish({ symbol: "X", bids: [[101, 0]] });
    expect([(await x()).bids, x.book.sourceDepth]).toEqual([[[100, 1]], 2]);
    await publish([bid("X", 90, { depth: 0 }), bid("X", 91)]);
    expect([(await x()).bids.length, x.book.sourceDepth]).toEqual([3, null]);
  });

  test("time is passed on for the newest change, and dates trades that have none", async () => {
    const { publish, watch } = await servePublisher(carrier);
    const x = await watch("X");
    await publish(bid("X", 100, { time: 1699999999.123456, trades: [[100, 2]] }));
    await publish(bid("X", 99));
    await x();
    expect(x.book.frames.map((frame) => frame.source_time)).toEqual([undefined, 1699999999.123456, undefined]);
    expect(x.book.trades).toEqual([[100, 2, null, 1699999999.123456]]);
  });

  test.each([0, 5000])("a tiny price is kept in a level and in a trade, after %i other levels", async (count) => {
    const { publish, watch } = await servePublisher(carrier);
    const x = await watch("X");
    const others = Array.from({ length: count }, (_, index) => [index + 1, 1]);
    const row = [1.2345678901234e-13, 2];
    expect(await publish({ symbol: "X", bids: [...others, row], trades: [row] })).toBeUndefined();
    expect([(await x()).bids.at(-1), x.book.trades[0].slice(0, 2)]).toEqual([row, row]);
  });

  test("remove frees the instrument, and its watchers see a new book start from nothing", async () => {
    const { server, publish, watch } = await servePublisher(carrier, { limits: { maxPushedInstruments: 1 } });
    const x = await watch("X");
    await publish(bid("X", 100, { snapshot: true, seq: 50, depth: 1 }));
    expect(await publish([{ symbol: "x", remove: true }, bid("Y")])).toBeUndefined();
    expect([await x(), await listed(server)]).toEqual([{ bids: [], stale: "ended" }, ["Y"]]);
    await publish([{ symbol: "Y", remove: true }, bid("X", 90, { seq: 1 }), bid("X", 91, { seq: 2 })]);
    expect((await x()).bids.map(([price]) => price)).toEqual([91, 90]);
    expect([(await x()).stale, await listed(server)]).toEqual([false, ["X"]]);
  });
});

test("at the instrument limit, the longest-stale book that nobody watches makes way", async () => {
  const { server, publish, watch } = await servePublisher("POST", { limits: { maxPushedInstruments: 4 } });
  await publish(["LIVE", "NEWER", "OLDER", "WATCHED"].map((symbol) => bid(symbol)));
  await watch("WATCHED");
  for (const symbol of ["WATCHED", "OLDER", "NEWER"]) {
    const publisher = await socketPublisher(server);
    await publisher.publish(bid(symbol));
    await publisher.close();
  }
  await publish(bid("A"));
  expect(await listed(server)).toEqual(["A", "LIVE", "NEWER", "WATCHED"]);
  expect((await publish([bid("B"), bid("C")])).code).toBe("limit_exceeded");
  expect((await publish(bid("OLDER", 99))).code).toBe("sequence_gap");
  expect(await listed(server)).toEqual(["A", "LIVE", "NEWER", "WATCHED"]);
  await publish(bid("B"));
  expect(await listed(server)).toEqual(["A", "B", "LIVE", "WATCHED"]);
});

test.each([
  ["0.30000000000000004", "0.3"],
  ["3.0000000000000004e-05", "0.00003"],
  ["0.09999999999999432", "0.1"],
  ["0.10000000000000001", "0.1"],
  ["86497.30000000002", "86497.3"],
  ["1671205339.852802", "1671205339.852802"],
  ["0.3333333333333333", "0.3333333333333333"],
  ["9007199254740993", "9007199254740993"],
  ["1.00000000000000001", "1.00000000000000001"],
  ["123456789012.12345678", "123456789012.12345678"],
  ['"0.30000000000000004"', "0.30000000000000004"],
])("the JSON amount %s is %s, in a level and in a trade", async (sent, held) => {
  const { server, publish } = await servePublisher();
  expect(await publish(`{"symbol":"X","bids":[[5,${sent}]],"trades":[[5,${sent}]]}`)).toBeUndefined();
  expect(await bookText(server)).toContain(`"bids":[[5,${held}]]`);
  const quote = await (await fetch(`${server.httpUrl}/api/quote?symbol=X`)).text();
  for (const field of ["last_amount", "bid_amount"]) expect(quote).toContain(`"${field}":${held},`);
});

test.each([
  ["0.00000000000012345678901234", "1.2345678901234e-13"],
  ["-1.2345678901234e-13", "-1.2345678901234e-13"],
  ["3.0000000000000003e-13", "3e-13"],
])("the tiny JSON price %s is %s", async (sent, held) => {
  const { server, publish } = await servePublisher();
  expect(await publish(`{"symbol":"X","bids":[[${sent},1]]}`)).toBeUndefined();
  expect(await bookText(server)).toContain(`"bids":[[${held},1]]`);
});

// The second is the same double as C's "%.17g" prints it.
test.each(["5.551115123125783e-17", "5.5511151231257827e-17"])("%s is 0 only as an amount", async (residue) => {
  const { server, publish } = await servePublisher();
  expect(await publish(`{"symbol":"X","bids":[[5,1],[5,${residue}]]}`)).toBeUndefined();
  expect(await bookText(server)).toContain('"bids":[]');
  const error = await publish(`{"symbol":"X","bids":[[${residue},1]]}`);
  expect(error?.message).toContain("price has more than 15 significant digits");
});

test.each(["socket", "embedded"])("by %s, noise is taken off prices too, and what is left of 0 deletes", async (by) => {
  const { server, publish } = await servePublisher(by);
  await publish({ symbol: "X", bids: [[0.1 + 0.2, 0.1 * 3]], asks: [[1.1 * 1.1, 1671205339.852802]] });
  expect(await bookText(server)).toContain('"bids":[[0.3,0.3]],"asks":[[1.21,1671205339.852802]]');
  await publish({ symbol: "X", bids: [[0.3, 0.3 - 0.1 - 0.2]] });
  expect(await bookText(server)).toContain('"bids":[]');
  for (const price of [1 / 3, "0.30000000000000004"])
    expect((await publish(bid("Y", price))).message).toContain("price has more than 15 significant digits");
});

test.runIf(hasRecordings())("Kraken's top ten, forwarded as sent with a depth, matches every checksum", async () => {
  const { init, updates } = JSON.parse(readFileSync(recording("kraken/frames-v2.json"), "utf8"));
  const { publish, watch } = await servePublisher("embedded");
  const x = await watch("BTC/USD", 10);
  const digits = (value, decimals) => value.toFixed(decimals).replace(".", "").replace(/^0+/, "");
  const rows = (levels) => levels.map(({ price, qty }) => [price, qty]);
  for (const { type, data } of [init, ...updates]) {
    const [{ symbol, bids, asks, checksum }] = data;
    await publish({ symbol, bids: rows(bids), asks: rows(asks), ...(type === "snapshot" && { depth: 10 }) });
    await x();
    const held = [...x.book.asks, ...x.book.bids];
    expect(crc32(held.map(([price, amount]) => digits(price, 1) + digits(amount, 8)).join(""))).toBe(checksum);
  }
});
