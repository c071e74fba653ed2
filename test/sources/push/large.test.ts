import protobuf from "protobufjs";
import { describe, expect, test } from "vitest";
import { decodePublication } from "../../../src/sources/push/publication.js";
import { PushQueue } from "../../../src/sources/push/push-queue.js";
import { servePublisher } from "../../support/publishers.js";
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

test("protobuf keeps every digit of 64-bit units", () => {
  const type = new protobuf.Root().loadSync("proto/depthcast.proto").lookupType("depthcast.Publication");
  const encode = (prices, amounts) =>
    type.encode(type.fromObject({ messages: [{ bids: { prices, amounts } }] })).finish();
  const bytes = encode({ scale: 2, units: [-150, 4294967297] }, { scale: 8, units: [1, "9007199254740993"] });
  expect(decodePublication(bytes, 10)[0].bids).toEqual([
    ["-150e-2", 1e-8],
    [42949672.97, "9007199254740993e-8"],
  ]);
});

test("a backlog keeps its order, and stops pausing when one sender or all closed ones are too far ahead", () => {
  const [clock, done] = [new SteppedClock(), []];
  let ms = 0;
  clock.elapsed = () => ms;
  function* push(name) {
    ms += 5;
    yield;
    done.push(name);
  }
  const [queue, sender, other] = [new PushQueue(clock, 25_000), {}, {}];
  for (const name of "ab") queue.add(push(name), 10_000, sender);
  expect([done, queue.hasBacklog(sender), queue.hasBacklog(other)]).toEqual([[], true, false]);
  queue.add(push("c"), 10_000, sender);
  queue.close(sender, () => done.push("closed"));
  queue.add(push("d"), 20_000, other);
  expect(done).toEqual(["a", "b"]);
  queue.close(other, () => {});
  expect(done).toEqual(["a", "b", "c", "closed", "d"]);
});
