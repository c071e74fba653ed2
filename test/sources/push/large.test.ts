import protobuf from "protobufjs";
import { describe, expect, test } from "vitest";
import { parseJsonInSlices } from "../../../src/formats/json-slices.js";
import { decodePublication } from "../../../src/protocols/protobuf/publication.js";
import { atOnce } from "../../../src/runtime/work.js";
import { IngestQueue } from "../../../src/server/ingest/ingest-queue.js";
import { servePublisher } from "../../support/publishers.js";
import { randomIntegers } from "../../support/random.js";
import { SteppedClock } from "../../support/stepped-clock.js";

const levels = (count) => Array.from({ length: count }, (_, index) => [index + 1, 1]);
const snapshot = (symbol, count = 1) => ({ symbol, snapshot: true, bids: levels(count) });

describe.each(["POST", "socket", "protobuf"])("by %s", (carrier) => {
  const limits = { maxPublishRows: 30_000, maxBookLevels: 5000 };

  test.each([
    ["a side", [snapshot("X", 10_001)], "A side has 10001 rows"],
    ["levels", Array(7).fill(snapshot("X", 5000)), "the 30000 levels, trades and messages"],
    ["trades", [{ ...snapshot("X"), trades: levels(30_000) }], "the 30000 levels, trades and messages"],
    ["messages", [...Array(30_000).fill({ symbol: "Z" }), snapshot("X")], "the 30000 levels, trades and messages"],
    ["a book", [snapshot("X", 5001)], "more than the 5000 levels"],
  ])("a push over the limit on %s makes stale just the books that it would have changed", async (_, batch, cause) => {
    const { publish, watch } = await servePublisher(carrier, { limits });
    await publish(["X", "Y", "Z"].map((symbol) => snapshot(symbol)));
    const books = [await watch("X"), await watch("Y"), await watch("Z")];
    const error = await publish([
      ...batch,
      { bids: [[1, 0]], symbol: "Y" },
      { symbol: "Z", bids: [], trades: [[1, 1]] },
    ]);
    expect(error).toEqual({ code: "limit_exceeded", message: expect.stringContaining(cause) });
    expect(error.message).toContain("X is stale. Send a snapshot. Y is stale. Send a snapshot.");
    const states = await Promise.all(books.map((read) => read()));
    expect(states.map(({ stale }) => stale)).toEqual(["bad_message", "bad_message", false]);
  });

  test("a batch of full books is taken, and a fault in it is named", async () => {
    const { publish, watch } = await servePublisher(carrier, { limits });
    expect(await publish([..."ABCDE"].map((symbol) => snapshot(symbol, 5000)))).toBeUndefined();
    expect(await (await watch("E"))()).toEqual({ bids: levels(5000).reverse(), stale: false });
    const { message } = await publish([snapshot("A"), { symbol: "B", bids: [...levels(4999), [1, -1]] }]);
    expect(message).toContain("[1].bids[4999] amount must not be negative");
  });
});

test("deep nesting is refused unbuilt, and an escaped name is still found", async () => {
  const { server, publish, watch } = await servePublisher();
  await publish(snapshot("A/B"));
  const body = `{"bids":${"[".repeat(50_000)}${"]".repeat(50_000)},"\\u0073ymbol":"A\\/B"}`;
  const { error } = (await server.get("/api/ingest", { method: "POST", body })).body;
  expect(error.message).toBe("A message is nested too deep, or has too many fields. A/B is stale. Send a snapshot.");
  expect((await (await watch("A/B"))()).stale).toBe("bad_message");
});

test("JSON in slices gives what JSON.parse does, and refuses what it does", () => {
  const random = randomIntegers(3);
  const value = [{ 'a"]': "x\\,}".repeat(9000), bids: levels(5000), empty: [], more: { asks: levels(4000) } }, 1, []];
  const text = JSON.stringify(value).replace('"more"', ' "__proto__" ');
  const outcome = (parse) => {
    try {
      return JSON.stringify(parse());
    } catch {
      return "refused";
    }
  };
  const lengths = [];
  const parse = (piece) => {
    lengths.push(piece.length);
    return JSON.parse(piece);
  };
  expect(outcome(() => atOnce(parseJsonInSlices(text, parse)))).toBe(JSON.stringify(JSON.parse(text)));
  expect(Math.max(...lengths)).toBeLessThan(text.length * 0.6);
  const joints = [...text.matchAll(/\]\]|\[\[|[{}:]"|\]$/g)].flatMap(({ index }) => [index, index + 1, index + 2]);
  for (const at of joints) {
    const sign = ',]}[{" '[random(7)];
    for (const spoilt of [
      text.slice(0, at),
      text.slice(0, at) + sign + text.slice(at),
      `${text.slice(0, at)},${text.slice(at)}`,
    ])
      expect(outcome(() => atOnce(parseJsonInSlices(spoilt))) === outcome(() => JSON.parse(spoilt))).toBe(true);
  }
});

test("protobuf keeps every digit of 64-bit units, and pauses in a long column", () => {
  const type = new protobuf.Root().loadSync("proto/depthcast.proto").lookupType("depthcast.Publication");
  const encode = (prices, amounts) =>
    type.encode(type.fromObject({ messages: [{ bids: { prices, amounts } }] })).finish();
  const bytes = encode({ scale: 2, units: [-150, 4294967297] }, { scale: 8, units: [1, "9007199254740993"] });
  expect(atOnce(decodePublication(bytes))[0].bids).toEqual([
    ["-150e-2", 1e-8],
    [42949672.97, "9007199254740993e-8"],
  ]);
  const column = { units: Array(50_000).fill(1) };
  expect([...decodePublication(encode(column, column))].length).toBeGreaterThan(20);
});

test("a backlog keeps its order, stops pausing when it is full, and is finished at the close", () => {
  const [clock, done] = [new SteppedClock(), []];
  let ms = 0;
  clock.elapsed = () => ms;
  function* push(name) {
    ms += 5;
    yield;
    done.push(name);
  }
  const backlog = new IngestQueue(clock, 25_000);
  for (const name of "ab") backlog.add(push(name), 10_000);
  expect(done).toEqual([]);
  backlog.add(push("c"), 10_000);
  expect(done).toEqual(["a", "b"]);
  backlog.close(() => done.push("closed"));
  clock.advance(0);
  expect(done).toEqual(["a", "b", "c", "closed"]);
});
