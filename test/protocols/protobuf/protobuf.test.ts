import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { Hub } from "../../../src/channels/hub.js";
import { Subscriber } from "../../../src/channels/subscriber.js";
import { NotificationDecoder } from "../../../src/client/protobuf.js";
import { Market } from "../../../src/market/market.js";
import { JSON_FORMATS } from "../../../src/protocols/native/formats.js";
import { NativeSession } from "../../../src/protocols/native/session.js";
import { PROTOBUF_FORMATS } from "../../../src/protocols/protobuf/formats.js";
import { systemClock } from "../../../src/runtime/clock.js";
import { createLog } from "../../../src/runtime/log.js";
import { atOnce } from "../../../src/runtime/work.js";
import { ReplaySource } from "../../../src/sources/replay/source.js";
import { SimulatorSource } from "../../../src/sources/simulator/source.js";
import { connect } from "../../support/client.js";
import { DrivenSource } from "../../support/driven-source.js";
import { ENGINES } from "../../support/engines.js";
import { hasProgram, hasRecordings, recording } from "../../support/prerequisites.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";

const protoc = (task, input) => execFileSync("protoc", ["-Iproto", task, "depthcast.proto"], { input });
const publication = (text) => protoc("--encode=depthcast.Publication", text);

const asJson = (frame) => ({ ...frame, snapshot: frame.snapshot || undefined, stale: frame.stale || undefined });

async function connectBinary(url) {
  const socket = new WebSocket(url, ["other", "depthcast.protobuf"]);
  const [binary, replies, decoded, decoder] = [[], [], [], new NotificationDecoder()];
  socket.on("message", (data, isBinary) => {
    if (!isBinary) return replies.push(JSON.parse(data));
    binary.push(data);
    decoded.push(asJson(decoder.decode(data)));
  });
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  const subscribe = (channels) => socket.send(JSON.stringify({ action: "subscribe", channels, id: 1 }));
  return { socket, binary, replies, decoded, subscribe };
}

describe.runIf(hasProgram("protoc")).each(ENGINES)("on the %s engine", (engine) => {
  test("protoc writes what /ingest reads, and reads what /ws writes", async () => {
    const server = await startTestServer({ engine });
    const [publisher, reader] = [await connectBinary(server.ingestUrl), await connectBinary(server.wsUrl)];
    reader.subscribe(["book.X.none.5.raw"]);
    await soon(() => reader.binary.length).toBe(1);
    publisher.socket.send(
      publication(`messages { symbol: "X" seq: 0
        bids { prices { scale: 3 units: [-1500, 2250] } amounts { units: [4] texts: "0.5" } }
        trades { price { units: 225 scale: 2 } amount { units: 3 scale: -2 } side: SELL time_us: 1700000000000001 } }`),
    );
    await soon(() => reader.binary.length).toBe(2);
    const [snapshot, change] = reader.binary.map((bytes) =>
      String(protoc("--decode=depthcast.Notification", bytes)).replace(/\s+/g, " "),
    );
    expect(reader.replies).toEqual([{ id: 1, result: ["book.X.none.5.raw"] }]);
    expect(snapshot).toContain('channel_name: "book.X.none.5.raw" seq: 1 snapshot: true stale: true');
    expect(change).toContain(
      "seq: 2 book { bids { prices { scale: 2 units: 225 units: -150 } amounts { scale: 1 units: 0 units: 5 units: 0 units: 40 } } totals { scale: 1 units: 45 units: 0 }",
    );
    expect(change).toContain(
      "price { units: 225 scale: 2 } amount { units: 300 } side: SELL time_us: 1700000000000001",
    );

    publisher.socket.send(publication('messages { symbol: "X" seq: 2 }'));
    await soon(() => publisher.replies).toMatchObject([{ error: { code: "sequence_gap" } }]);
  });

  test("protoc reads a long amount as text beside its rounded units, and the source and the reason", async () => {
    const source = new DrivenSource("main");
    const reader = await connectBinary((await startTestServer({ engine, sources: () => [source] })).wsUrl);
    source.snapshot(1, 1_600_000_000.25);
    reader.subscribe(["book.X.none.5.raw", "quote.X.raw", "candles.X.1s"]);
    await soon(() => reader.binary.length).toBe(3);
    source.trade("1000000000.000000001");
    source.interrupt("halted");
    await soon(() => reader.binary.length).toBe(9);
    const read = reader.binary.map((bytes) => protoc("--decode=depthcast.Notification", bytes)).join("");
    const amount = '{ units: 1000000000 text: "1000000000.000000001" }';
    for (const text of [
      'source: "main" source_time_us: 1600000000250000',
      'stale_reason: "halted"',
      ` amount ${amount}`,
      `last_amount ${amount}`,
      'volumes { texts: "1000000000.000000001" }',
    ])
      expect(read.replace(/\s+/g, " ")).toContain(text);
  });

  test("a publisher's text is the value, whatever the units", async () => {
    const server = await startTestServer({ engine });
    const body = publication(
      'messages { symbol: "X" trades { price { units: 9 text: "2.5" } amount { text: "0.125" } } }',
    );
    await server.get("/api/ingest", { method: "POST", headers: { "content-type": "application/x-protobuf" }, body });
    expect((await server.get("/api/quote?symbol=X")).body).toMatchObject({ last_price: 2.5, last_amount: 0.125 });
  });

  test.each([
    [() => publication('messages { symbol: "X" asks { prices { units: 1 } } }'), "[0].asks has 1 prices but 0 amounts"],
    [() => publication('messages { symbol: "X" trades { price { units: 1 } } }'), "[0].trades[0] amount"],
    [
      () => publication('messages { symbol: "X" bids { prices { units: 9007199254740993 } amounts { units: 1 } } }'),
      "more than 15 significant digits",
    ],
    [() => Buffer.from([10, 200]), "not a protobuf Publication"],
    [() => Buffer.from([16, 1]), "holds no messages"],
  ])("a bad publication is refused with its cause (%#)", async (body, cause) => {
    const server = await startTestServer({ engine });
    const headers = { "Content-Type": "application/x-protobuf" };
    expect(await server.get("/api/ingest", { method: "POST", headers, body: body() })).toMatchObject({
      status: 400,
      body: { error: { message: expect.stringContaining(cause) } },
    });
  });
});

/** Subscribes in both encodings. The result waits until they have had the same notifications, and gives those. */
async function followBoth(server, channels) {
  const [json, binary] = [await connect(server.wsUrl), await connectBinary(server.wsUrl)];
  json.send({ action: "subscribe", channels });
  binary.subscribe(channels);
  await soon(() => Math.min(json.texts.length, binary.decoded.length)).toBeGreaterThanOrEqual(channels.length);
  return async () => {
    await Promise.all([json, binary].map(({ socket }) => socket.ping() ?? once(socket, "pong")));
    await soon(() => binary.decoded.length - json.texts.length).toBe(0);
    expect(binary.decoded).toEqual(json.texts.map((text) => JSON.parse(text)));
    return { json: json.texts, binary: binary.binary };
  };
}

test("numbers of every size decode as their JSON does", async () => {
  const server = await startTestServer();
  const compare = await followBoth(server, ["book.X.none.all.raw", "book.X.0.5.3.raw", "quote.X.raw", "candles.X.1s"]);
  const decimal = fc
    .tuple(
      fc.oneof(fc.integer({ min: 1, max: 999 }), fc.bigInt(1n, 10n ** 15n - 1n)),
      fc.integer({ min: -30, max: 14 }),
    )
    .map(([units, exponent]) => `${units}e${exponent}`);
  const rows = fc.array(fc.tuple(decimal, decimal), { maxLength: 3 });
  for (const [bids, asks, trades] of fc.sample(fc.tuple(rows, rows, rows), { seed: 5, numRuns: 150 })) {
    const negative = bids.map(([price, amount]) => [`-${price}`, amount]);
    expect((await server.push({ symbol: "X", bids: negative, asks, trades, snapshot: asks.length === 1 })).status).toBe(
      200,
    );
  }
  expect((await compare()).json.length).toBeGreaterThan(400);
});

test.runIf(hasProgram("protoc"))("a whole quote has the same fields for protoc, the client and JSON", async () => {
  const source = new SimulatorSource({ seed: 1 }, { clock: { now: Date.now, after: () => () => {} } });
  const start = source.start.bind(source);
  source.start = (host) => {
    start(host);
    const quote = host.feed(source.catalog.find("SIM:TEA")).updateQuote();
    for (const [index, field] of Object.keys(quote).entries()) quote[field] = (index + 2) ** 3;
  };
  const { json, binary } = await (
    await followBoth(await startTestServer({ sources: () => [source] }), ["quote.SIM:TEA.1s"])
  )();
  const text = String(protoc("--decode=depthcast.Notification", binary[0]));
  const fields = [...text.matchAll(/(\w+) \{\s+units: (\S+)\s+(?:scale: (\d+))?/g)];
  expect(Object.fromEntries(fields.map(([, name, units, scale = 0]) => [name, Number(`${units}e-${scale}`)]))).toEqual(
    JSON.parse(json[0]).notification,
  );
});

test.runIf(hasRecordings()).each(["10", "all"])(
  "at depth %s the Kraken recording takes at most 35 per cent of JSON's bytes, and decodes alike",
  async (depth) => {
    const files = [recording("kraken/book.csv.gz"), recording("kraken/trades.csv.gz")];
    const source = new ReplaySource(
      { files, speed: Infinity, wait: true, loop: false },
      { clock: systemClock, log: createLog("silent") },
    );
    const market = new Market([source]);
    await source.start(market.hostFor(source));
    const hub = new Hub(market, systemClock);
    const pairs = "ALGO/XBT AUD/USD DASH/EUR FIL/XBT ICX/USD KAVA/USD LSK/USD USDC/GBP WAVES/ETH XBT/USD".split(" ");
    const channels = pairs.map((pair) => `book.${pair}.none.${depth}.raw`);
    // No socket, which might fall behind for one encoding alone and merge its changes.
    const [json, binary] = [JSON_FORMATS, PROTOBUF_FORMATS].map((formats) => {
      const frames = [];
      const subscriber = new Subscriber({ write: (written) => frames.push(...written) > 0 }, hub);
      atOnce(
        new NativeSession({ subscriber, hub, isLoggedIn: true }, formats).receive(
          JSON.stringify({ action: "subscribe", channels }),
        ),
      );
      return frames;
    });
    await source.finished;
    hub.stop();
    const decoder = new NotificationDecoder();
    expect(json.length).toBeGreaterThan(3000);
    expect(binary.map((bytes) => asJson(decoder.decode(bytes)))).toEqual(
      json.map((bytes) => JSON.parse(Buffer.from(bytes))),
    );
    expect(Buffer.concat(binary).length / Buffer.concat(json).length).toBeLessThanOrEqual(0.35);
  },
);
