import { expect, test } from "vitest";
import { parseFrame } from "../../../src/formats/values.js";
import { applyLevels, applyQuote } from "../../../src/sources/brokers/openalgo/payload.js";
import { bareContext } from "../../support/bare-context.js";
import { soon } from "../../support/soon.js";
import { serveUpstream } from "../../support/upstream-rig.js";

// Ticks are shaped as in OpenAlgo's broker/*/streaming adapters.

/** 10:00 on 1 July 2026 in India. */
const NOW = Date.parse("2026-07-01T10:00:00+05:30") / 1000;
const XTS = ["compositedge", "fivepaisaxts", "ibulls", "iifl", "jainamxts", "rmoney", "wisdom"];
const depthAt = (price) => ({ buy: [{ price, quantity: 5, orders: 2 }], sell: [] });

function read(broker, data, { exchange = "NSE", mode = 3, now = NOW + 1 } = {}) {
  const context = bareContext([1]);
  const tick = { exchange, mode, broker, data: { timestamp: NOW * 1000, ...data } };
  applyLevels(tick, context.feeds.get(1), 5);
  applyQuote(tick, context.feeds.get(1), now);
  return context.read(1, 5);
}

test.each([["dhan", 19_800], ...XTS.map((broker) => [broker, -315_513_000])])(
  "%s's clock, which is %i s ahead, is corrected for new and old trades",
  (broker, lead) => {
    for (const age of [0, 6 * 3600, 40 * 86_400])
      expect(read(broker, { ltp: 1, ltt: NOW - age + lead }).quote.lastTime).toBe(NOW - age);
  },
);

test.each([0, 19_800, -315_513_000, -315_532_800])("an unknown clock %i s ahead is settled by the tick", (lead) => {
  for (const broker of [undefined, "unknown", "paytm"]) {
    for (const age of [-30, 0, 4 * 3600]) {
      // Our own clock is a day out, and plays no part.
      const { quote } = read(broker, { ltp: 1, ltt: NOW - age + lead }, { now: NOW + 86_400 });
      expect(quote.lastTime).toBe(NOW - age);
    }
  }
});

test.each([0, 5, "10:00:00", NOW + 86_400, 2 ** 32 - 1])("the trade time %j gives way to the tick's", (ltt) => {
  expect(read(undefined, { ltp: 1, ltt }).quote.lastTime).toBe(NOW);
});

test("Upstox's quote, stamped with the day's start, is dated on arrival", () => {
  const timestamp = Date.parse("2026-07-01T00:00:00+05:30");
  expect(read("upstox", { ltp: 1, timestamp }, { mode: 2 }).quote.lastTime).toBe(NOW + 1);
});

test("Pocketful's average is no last price", () => {
  expect(read("pocketful", { ltp: 99.37, depth: depthAt(100) })).toEqual({ quote: {}, bids: [[100, 5, 2]], asks: [] });
});

test.each([
  ["angel", "CDS", 9_654_750, 96.5475],
  ["angel", "CDS", 108_010, 1.0801],
  ["angel", "CDS", 96.5475, 96.5475],
  ["angel", "NSE", 9_654_750, 9_654_750],
  ["mstock", "CDS", 9_654_750, 96.5475],
  [undefined, "CDS", 250, 0.0025],
  [undefined, "CDS", 96, 96],
])("%s on %s: %d is %d", (broker, exchange, sent, price) => {
  const { quote, bids } = read(broker, { ltp: sent, high: sent, volume: 750, depth: depthAt(sent) }, { exchange });
  expect(quote).toMatchObject({ lastPrice: price, high: price, volume: 750 });
  expect(bids).toEqual([[price, 5, 2]]);
});

test("a currency contract that has not traded today has its close corrected", () => {
  expect(read(undefined, { ltp: 0, close: 9_654_750 }, { exchange: "CDS", mode: 2 }).quote.previousClose).toBe(96.5475);
});

test("a currency price of unknown scale is refused", () => {
  expect(() => read(undefined, { ltp: 9654.75 }, { exchange: "BCD" })).toThrow("9654.75 is no price on BCD");
});

test("long amounts stay whole, and float noise does not", () => {
  const levels = '[{"price":2,"quantity":1671205339.852802},{"price":1,"quantity":0.30000000000000004}]';
  const data = parseFrame(`{"ltp":2,"last_quantity":1671205339.852802,"depth":{"buy":${levels}}}`);
  const { quote, bids } = read(undefined, data, { exchange: "CRYPTO" });
  expect(bids.map(([, amount]) => amount)).toEqual(["1671205339.852802", 0.3]);
  expect(quote.lastAmount).toBe("1671205339.852802");
});

test.each([
  ["OpenAlgo", "trader", 19_800],
  ["another depthcast", "depthcast", 0],
])("Dhan's trade through %s keeps its true time", async (_, user_id, lead) => {
  const { server, client, clock, mock } = await serveUpstream("openalgo", { depth: 5 });
  const book = await client.subscribe("book.NSE:S1.none.5.raw");
  await soon(() => mock.held()).toEqual([[1]]);
  const now = Math.floor(clock.now() / 1000);
  const data = { ltp: 100, ltt: now - 3 + lead, timestamp: now * 1000, depth: depthAt(100) };
  mock.send(JSON.stringify({ type: "auth", status: "success", broker: "dhan", user_id }));
  mock.send(JSON.stringify({ type: "market_data", symbol: "S1", exchange: "NSE", mode: 3, broker: "dhan", data }));
  await client.until(() => !book.stale);
  expect((await server.get("/api/quote?symbol=NSE:S1")).body.last_time).toBe(now - 3);
});
