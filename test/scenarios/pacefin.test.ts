import { expect, test } from "vitest";
import * as described from "../../src/sources/all.js";
import { recordingBroker } from "../mocks/recorder.js";
import { serveBroker } from "../support/broker-server.js";
import { soon } from "../support/soon.js";

const words = (...values) => Buffer.from(values.map((value) => value.toString(16).padStart(8, "0")).join(""), "hex");
const packet = (mode, values, exchange = 1) => Buffer.concat([Buffer.of(mode, exchange), words(1333, ...values)]);
const five = (best) => [best, 0, 0, 0, 0];
const depthRows = (bid, ask) => [1, bid, 10, 2, ask, 20].flatMap(five);
const TIME = 1710491906;
const NONE = 0xffffffff;

async function open(channel = "quote.NSE:S1333.raw") {
  const broker = await recordingBroker();
  const rig = await serveBroker(described.pacefin.create, broker);
  rig.clock.set(Date.parse("2025-01-02T10:00+05:30"));
  const quote = await rig.client.follow(channel);
  await soon(() => broker.messages().length).toBe(2);
  const after = async (frame) => {
    const seen = quote.frames.length;
    broker.send(frame);
    await rig.client.until(() => quote.frames.length > seen);
    return quote.latest;
  };
  return { ...rig, broker, after };
}

test("it logs in by the query, subscribes to both channels and keeps a heartbeat", async () => {
  const { broker, clock } = await open();
  expect(broker.connections[0].request.url).toBe("/ws/v1/feeds/?login_id=1000000001&access_token=secret-token");
  clock.advance(5000);
  const both = (action) =>
    ["marketdata", "full_snapquote"].map((mode) => `{"a":"${action}","v":[[1,1333]],"m":"${mode}"}`);
  await soon(() => broker.messages().map(String)).toEqual([
    ...both("subscribe"),
    // Neither has delivered, so they are asked for again.
    ...both("unsubscribe"),
    ...both("subscribe"),
    '{"a":"h","v":[],"m":""}',
  ]);
});

test.each([
  [
    [130990, 160095, 0, 0, 145060, 145070],
    { lower_band: 1309.9, upper_band: 1600.95, bid_price: 1450.6, volume: null },
  ],
  [[5000], { lower_band: null, volume: 5000 }],
])("a compact packet's change of 4294966816 is -4.80, with the tail %j", async (tail, fields) => {
  const { after } = await open();
  const common = { last_price: 1450.65, change: -4.8, previous_close: 1455.45, last_time: TIME };
  expect(await after(packet(2, [145065, 4294966816, TIME, ...tail]))).toMatchObject({ ...common, ...fields });
});

test.each([
  [[130990, 160095, 900, 1000], { upper_band: 1600.95, open_interest: 900, open_interest_change: -100 }],
  [[], { upper_band: null, open_interest: null }],
])("a detailed packet gives the whole quote, and all ones give null, with the tail %j", async (tail, fields) => {
  const { after } = await open();
  const trading = [145065, TIME, 7, 5000, 145060, 11, 145070, 12, 1, 5, 0, 6, 145100, TIME];
  expect(await after(packet(1, [...trading, NONE, 145930, 144415, 145545, 175750, 136355, ...tail]))).toMatchObject({
    ...{ last_price: 1450.65, last_amount: 7, volume: 5000, bid_amount: 11, ask_price: 1450.7, average_price: 1451 },
    ...{ total_buy_amount: 2 ** 32 + 5, total_sell_amount: 6, open: null, high: 1459.3, low: 1444.15 },
    ...{ change: -4.8, change_percent: -0.33, high_52_week: 1757.5, low_52_week: 1363.55, ...fields },
  });
});

test("currency prices have seven decimals", async () => {
  const { after } = await open("quote.NSE_CURRENCY:1333.raw");
  expect((await after(packet(2, [831275000, 0, TIME, 1], 3))).last_price).toBe(83.1275);
});

test("both depth packets fill the book, which survives garbage and recovers from a cut", async () => {
  const { broker, client, clock, health } = await open();
  const book = await client.subscribe("book.NSE:S1333.none.5.raw");
  broker.send(packet(3, [...depthRows(10000, 10100), TIME]));
  await client.until(() => !book.stale);
  for (const garbage of [Buffer.alloc(0), packet(4, [1]), packet(99, [1])]) broker.send(garbage);
  await soon(async () => (await health()).decode_errors).toBe(3);
  broker.connections[0].socket.terminate();
  await client.until(() => book.stale);
  expect([book.bids, book.asks]).toEqual([[[100, 10]], [[101, 20]]]);
  clock.advance(1000);
  await soon(() => broker.connections[1]?.messages.length).toBe(2);
  broker.send(packet(4, [...depthRows(9000, 9100), 1, 2, 3, 4, 5, 0, 6, 0, 7, 8]));
  await client.until(() => !book.stale);
  expect([book.bids, book.asks]).toEqual([[[90, 10]], [[91, 20]]]);
});

test("a band packet gives the upper limit first", async () => {
  const { after } = await open();
  expect(await after(packet(7, [TIME, 160095, 130990]))).toMatchObject({ upper_band: 1600.95, lower_band: 1309.9 });
});
