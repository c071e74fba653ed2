import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import * as described from "../../src/sources/all.js";
import { f32, u16, u32 } from "../mocks/bytes.js";
import { depthRows } from "../mocks/dhan.js";
import { recordingBroker } from "../mocks/recorder.js";
import { serveBroker } from "../support/broker-server.js";
import { soon } from "../support/soon.js";

function packet(type, fields, [segment, id] = [1, 7]) {
  const body = Buffer.concat(fields);
  return Buffer.concat([Buffer.of(segment), u32(id), u32(id), Buffer.of(body.length + 11, type), body]);
}
const textAt = (message, offset, size) => message.toString("latin1", offset, offset + size).replace(/\0+$/, "");
const TIME = Date.parse("2025-01-02T09:30:05+05:30") / 1000;
const SINCE_1980 = TIME - Date.parse("1980-01-01") / 1000;

async function open(channel, requests, now) {
  const broker = await recordingBroker();
  const rig = await serveBroker(described.dhanWeb.create, broker);
  if (now) rig.clock.set(now);
  const quote = await rig.client.follow(channel);
  await soon(() => broker.messages().map((message) => message[0])).toEqual(requests);
  return { ...rig, broker, quote };
}

test("it shakes hands, subscribes to quotes and then depth, and answers a heartbeat", async () => {
  const { broker } = await open("quote.NSE:S7.raw", [41, 12, 23]);
  const [handshake, subscribe] = broker.messages();
  const client = textAt(handshake, 633, 50);
  const days = (Date.parse("2023-11-14") - Date.parse("1980-01-01")) / 1000;
  expect(broker.connections[0].request.headers.origin).toBe("https://web.dhan.co");
  expect([handshake.length, handshake.readUInt16LE(1), subscribe.length]).toEqual([703, 703, 129]);
  expect(textAt(handshake, 3, 30)).toMatch(/^1000000001\d{6}-W-DHN1804$/);
  expect(textAt(handshake, 33, 50)).toBe(`secret-token${client.slice(-6)}`);
  expect(textAt(handshake, 83, 500)).toBe(
    createHash("sha512").update(`DHN1804-${client}-W-C-${days}`).digest("base64"),
  );
  expect([subscribe[83], subscribe.readInt32LE(84), subscribe[88], textAt(subscribe, 109, 20)]).toEqual([
    1,
    -1,
    1,
    "7",
  ]);
  broker.send(packet(14, []));
  await soon(() => [broker.messages()[3]?.[0], broker.messages()[3]?.length]).toEqual([14, 83]);
});

test("stacked packets merge into one quote and a book, which a late joiner gets whole", async () => {
  const now = Date.parse("2025-01-02T10:00+05:30");
  const { broker, client, quote, server, health } = await open("quote.NSE:S7.raw", [41, 12, 23], now);
  broker.send(Buffer.of(0));
  broker.send(
    Buffer.concat([
      packet(37, [u32(1200)]),
      packet(1, [f32(247.8), u16(3), u32(9000), f32(247.1), u32(0xffffffff), u32(SINCE_1980), u32(SINCE_1980 + 1)]),
      packet(2, depthRows([[247.75, 10]], [[247.85, 20]])),
      packet(3, [246, 240, 249.5, 245.05].map(f32)),
      packet(6, [u32(111), u32(222), u32(10), u32(20), f32(247.75), f32(247.85)]),
      packet(32, [240, 1000].map(f32)),
      packet(33, [264, 216].map(f32)),
      packet(36, [300.1, 200.2].map(f32)),
    ]),
  );
  await client.until(() => !quote.stale);
  const expected = {
    ...{ last_price: 247.8, last_amount: 3, last_time: TIME, open: 246, high: 249.5, low: 245.05 },
    ...{ previous_close: 240, change: 7.8, change_percent: 3.25, volume: 9000, average_price: 247.1 },
    ...{ open_interest: 1200, previous_open_interest: 1000, open_interest_change: 200 },
    ...{ bid_price: 247.75, bid_amount: 10, ask_price: 247.85, ask_amount: 20 },
    ...{ total_buy_amount: 222, total_sell_amount: 111, lower_band: 216, upper_band: 264 },
    ...{ high_52_week: 300.1, low_52_week: 200.2 },
    ...{ mark_price: null, index_price: null, funding_rate: null, next_funding_time: null },
  };
  expect(quote.latest).toEqual(expected);
  expect((await client.follow("quote.NSE:S7.1s")).latest).toEqual(expected);
  expect((await server.get("/api/quote?symbol=NSE_EQ:7")).body).toEqual({
    symbol: "NSE:S7",
    source: "dhan-web",
    ...expected,
  });
  expect((await client.subscribe("book.NSE:S7.none.5.raw")).asks).toEqual([[247.85, 20]]);
  expect((await health()).decode_errors).toBe(0);
});

test("an index has its own request, and -1 keeps its previous close", async () => {
  const { broker, client, quote } = await open("quote.NSE_INDEX:NIFTY.raw", [41, 24]);
  const index = (value, close) =>
    packet(5, [...[value, 25900, close, 26000, 25800].map(f32), u32(SINCE_1980)], [0, 13]);
  broker.send(Buffer.concat([index(25970, 25950), index(25974.80078125, -1)]));
  await client.until(() => !quote.stale);
  expect(quote.latest).toMatchObject({
    last_price: 25974.8,
    previous_close: 25950,
    low: 25800,
    volume: null,
    bid_price: null,
  });
});

test("after garbage and a cut, it shakes hands and subscribes again, and the book recovers", async () => {
  const { broker, client, clock, health } = await open("quote.NSE:S7.raw", [41, 12, 23]);
  const book = await client.subscribe("book.NSE:S7.none.5.raw");
  const depth = (bid, ask) => packet(2, depthRows([[bid, 10]], [[ask, 20]]));
  broker.send(depth(100, 101));
  const garbage = [depth(1, 2).subarray(0, 50), Buffer.alloc(20), packet(99, []), depth(1, Number.NaN)];
  for (const frame of garbage) broker.send(frame);
  await soon(async () => (await health()).decode_errors).toBe(4);
  broker.connections[0].socket.terminate();
  await client.until(() => book.stale && book.bids.length > 0);
  expect([book.bids, book.asks]).toEqual([[[100, 10]], [[101, 20]]]);
  clock.advance(750);
  await soon(() => broker.connections[1]?.messages.map((message) => message[0])).toEqual([41, 12, 23]);
  broker.send(depth(90, 91));
  await client.until(() => !book.stale);
  expect([book.bids, book.asks]).toEqual([[[90, 10]], [[91, 20]]]);
});
