import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { u32, u32be } from "../mocks/bytes.js";
import { kiteFrame, kitePacket } from "../mocks/packets.js";
import { playback } from "../mocks/playback.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { runCli, scratchFile, scratchFolder } from "../support/cli.js";
import { soon } from "../support/soon.js";
import { checkUpstream, mockUpstream } from "../support/upstream-rig.js";

// `test/sources/contract.test.ts` has what holds for every source: a pass, a refusal, a dead feed and a playback.

const start = async (name, options) => checkUpstream(name, await mockUpstream(UPSTREAMS[name], 5), options);

/** The exchange's time is the last of a Kite packet's fifteen fields. */
const kiteBook = (bid, time) =>
  kiteFrame(kitePacket(257, [...Array(14).fill(0), Math.floor(time)], [[bid * 100, 10]], [[20_000, 20]]));

const framesOf = (capture) =>
  capture
    .trim()
    .split("\n")
    .slice(1)
    .map((line) => JSON.parse(line))
    .map(({ text, binary }) => text ?? Buffer.from(binary, "base64").toString("latin1"));

test("silence at night is a closed market, and no failure", async () => {
  const check = await start("zerodha", { isNight: true });
  await check.deliver();
  expect((await check.finish())["first book"]).toMatch(/^unproven: .*market is closed → .*weekday from 09:/);
});

test.each([
  [0, /^passed/],
  [19_800, /^failed: the upstream's is 5.5 h ahead of ours → .*NTP/],
  [-900, /^failed: the upstream's is 15 min behind ours/],
])("an upstream's clock that leads by %d s", async (lead, verdict) => {
  const check = await start("zerodha");
  const time = check.clock.now() / 1000 + lead;
  await check.deliver(kiteBook(100, time - 1), kiteBook(101, time));
  expect((await check.finish()).clock).toMatch(verdict);
});

test("one old book and then silence proves neither the feed nor the clock", async () => {
  const check = await start("zerodha");
  await check.deliver(kiteBook(100, check.clock.now() / 1000 - 18 * 3600));
  expect(await check.finish()).toMatchObject({
    "first book": expect.stringMatching(/^unproven: .*then nothing.*holiday/),
    clock: expect.stringMatching(/^unproven: .*18 h old/),
  });
});

test("a deeper feed that gives nothing fails, and so does a frame that cannot be decoded", async () => {
  const mock = await mockUpstream(UPSTREAMS.dhan, 5);
  const check = checkUpstream("dhan", mock, { maxWebsocketConnections: undefined });
  await soon(mock.held).toEqual([[1]]);
  const peer = mock.peers.find(({ held }) => held.has(1));
  for (const frame of [UPSTREAMS.dhan.book(1, 100, 101), "<html>"]) peer.send(frame);
  await mock.settled(peer);
  expect(await check.finish()).toMatchObject({
    depth: expect.stringMatching(/^failed: .*200-level feed gives nothing → .*get 5 levels/),
    decoding: expect.stringMatching(/^failed: 1 error.*text frame.*--capture/),
  });
});

test("a mistyped symbol is named, with the nearest", async () => {
  const check = await start("zerodha", { symbols: ["BSE:S1"] });
  expect((await check.finish()).subscription).toMatch(/^failed: No instrument BSE:S1. Did you mean NSE:S1\?/);
});

const ORDER = JSON.stringify({
  type: "order",
  data: { user_id: "AB1234", placed_by: "trader", order_id: 220303000308932, tag: "for AB1234", AB1234: true },
});
/** A length-delimited protobuf field. */
const nested = (number, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([number * 8 + 2, body.length]), body]);
};
const JWT = `e30.${Buffer.from('{"sub":"XY98765"}').toString("base64url")}.signature`;

test.each([
  ["an order update", "zerodha", ORDER, /AB1234|trader|2203/],
  ["an error", "zerodha", '{"type":"error","data":"Invalid token for trader"}', /trader/],
  ["plain text", "nubra", "Welcome trader AB1234", /AB1234|trader/],
  ["a login reply", "openalgo", '{"type":"auth","status":"success","broker":"dhan","user_id":"trader"}', /trader/],
  [
    "a tick",
    "openalgo",
    '{"type":"market_data","exchange":"NSE","symbol":"S1","mode":1,"user_id":"trader","data":{"ltp":5,"a":"the-key"}}',
    /trader|the-key/,
  ],
  ["a binary order update", "pacefin", Buffer.from(`\x0b\0\0\0\0${ORDER}`), /AB1234|trader|2203/],
  ["a binary notice that is ignored", "nubra", nested(2, nested(1, "Order"), nested(2, "AB1234")), /AB1234/],
  ["an unknown binary frame", "fyers", Buffer.from("\0\x0c\x63\x01\0\x06AB1234"), /AB1234/],
  ["an id from inside the token", "dhan", Buffer.from("\x63\x0f\0\x01\0\0\0\0XY98765"), /XY98765/],
  ["an id as an integer", "dhan", Buffer.concat([u32(1_100_000_001), u32be(1_100_000_001)]), /\xab\x90A|A\x90\xab/],
])("a capture hides the account in %s", async (_, name, frame, secret) => {
  const credentials = () => ({ clientId: "1100000001", accessToken: JWT, apiKey: "the-key", deviceId: "device" });
  const check = await start(name, name === "fyers" ? {} : { credentials });
  await check.deliver(frame);
  await check.finish();
  expect(frame.toString("latin1")).toMatch(secret);
  expect(framesOf(check.capture()).at(-1)).toContain("***");
  expect(framesOf(check.capture()).join()).not.toMatch(secret);
});

test("the mock refuses a capture of another version", () => {
  expect(() => playback('{"format":"depthcast-capture","version":2}')).toThrow("version 1");
});

test("the command reports each step, saves its capture and exits with 0", async () => {
  const { kraken } = UPSTREAMS;
  const hear = (data, peer) => {
    kraken.hear(data, peer);
    if (String(data).includes('"book"')) for (const bid of [99, 100]) peer.send(kraken.book(1, bid, 101));
  };
  const mock = await mockUpstream({ hear }, 5);
  const path = join(scratchFolder(), "kraken.jsonl");
  const flags = ["--source", "kraken", "--upstream", mock.url, "--depth", "10", "--port", "4000", "--timeout", "2"];
  const { code, output } = await runCli(["check", "c1/usd", ...flags, "--capture", path]).exited;
  expect([code, output]).toEqual([0, expect.stringMatching(/✓ depth +C1\/USD has 1 bid.*All \d checks passed/s)]);
  expect(framesOf(readFileSync(path, "utf8"))).toContain(kraken.book(1, 100, 101));
});

test.each([
  [["--source", "zerodha"], 1, /✗ secrets +ZERODHA_API_KEY is not set.*→ Put them in/s],
  [["--source", "kraken"], 1, /✗ connection +connect ECONNREFUSED 127.0.0.1:1.*→ Check the network/s],
  [["--source", "nats", "--nats", "nats://127.0.0.1:1", "--timeout", "1"], 1, /✗ connection/],
  [["--source", "zeromq", "--bind", "tcp://127.0.0.1:0", "--timeout", "1"], 1, /✗ connection +no publisher/],
  [["--source", "push"], 2, /no upstream/],
  [["--capture", "absent/file"], 1, /Cannot write the capture/],
])("check %j exits with %d", async (args, code, text) => {
  const result = await runCli(["check", ...args, "--upstream", "ws://127.0.0.1:1"]).exited;
  expect(result).toEqual({ code, output: expect.stringMatching(text) });
});

test("a list that cannot be read fails at that step", async () => {
  const check = await start("zerodha", { instruments: scratchFile("list.csv", "a,b\n1,2\n") });
  expect((await check.finish()).list).toMatch(/^failed: .*list.csv/);
});

test("gives each of several sources only its own pins, and fails a pin that is nobody's", async () => {
  const names = ["binance", "okx", "kraken"];
  const mocks = await Promise.all(names.map((name) => mockUpstream(UPSTREAMS[name], 5)));
  const tables = names.map((name, at) => `[[sources]]\ntype = "${name}"\nupstream = "${mocks[at].url}"\n`);
  const pins = "BINANCE:C2USDT,OKX:C3*,C4/USD,NSE:SBIN";
  const { output } = await runCli([
    "check",
    "--timeout",
    "1",
    "--pin",
    pins,
    "--config",
    scratchFile("depthcast.toml", tables.join("")),
  ]).exited;
  expect([...output.matchAll(/(.) subscription +(.*)/g)].map(([, mark, text]) => `${mark} ${text}`)).toEqual([
    "✓ BINANCE:C2USDT",
    "✓ OKX:C3-USDT",
    "✓ C4/USD",
    "✗ None of these sources has NSE:SBIN.",
  ]);
});
