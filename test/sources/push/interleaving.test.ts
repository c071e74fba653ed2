import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Market } from "../../../src/market/market.js";
import { createLog } from "../../../src/runtime/log.js";
import { worker } from "../../../src/runtime/worker.js";
import { HeldClock, recordingSinks } from "../../support/broker-server.js";
import { scratchFolder } from "../../support/cli.js";
import { connect } from "../../support/client.js";
import { CostlyClock } from "../../support/costly-clock.js";
import { servePublisher, socketPublisher } from "../../support/publishers.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";
import { pathsIn, rowsOf, tardisBooks } from "../../support/tardis-reader.js";

const levels = (count, amount = 1) => Array.from({ length: count }, (_, index) => [count - index, amount]);
const snapshot = (symbol, bids = [[1, 1]]) => ({ symbol, snapshot: true, bids });

async function open(options = {}) {
  const server = await startTestServer(options);
  const [publisher, other, client] = [
    await socketPublisher(server),
    await socketPublisher(server),
    await connect(server.wsUrl),
  ];
  await publisher.publish([snapshot("X"), snapshot("Y")]);
  await other.publish(snapshot("Z"));
  const books = {};
  for (const symbol of "XYZ") books[symbol] = await client.subscribe(`book.${symbol}.none.all.raw`);
  return { server, publisher, other, client, ...books };
}

describe("while a large push is being applied", () => {
  /** Stops the server's long work when X has been changed and Y has not. */
  async function halfApply(extra = {}) {
    const clock = new CostlyClock();
    const opened = await open({ clock });
    const [source] = opened.server.sources;
    const bidsOf = (key) => source.books.get(key).book.bids.levels;
    const trades = levels(2000);
    const batch = [{ ...snapshot("X", levels(3000, 2)), trades, ...extra }, snapshot("Y", levels(3000, 2))];
    clock.hold();
    const answered = opened.publisher.publish(batch);
    await soon(() => {
      clock.turn();
      return bidsOf("X").size > 1;
    }).toBe(true);
    return { ...opened, clock, answered, bidsOf };
  }

  test("no subscriber, newcomer or poll sees part of it, and other books go on", async () => {
    const { server, clock, answered, other, client, bidsOf, X, Y, Z } = await halfApply();
    const newcomer = await connect(server.wsUrl);
    const waitFor = vi.spyOn(Market.prototype, "waitFor");
    onTestFinished(() => waitFor.mockRestore());
    const joined = newcomer.subscribe("book.X.none.all.100ms");
    const polled = server.get("/api/book?symbol=X&depth=all");
    const published = other.publish({ symbol: "Z", bids: [[2, 2]] });
    await soon(() => bidsOf("Z").size).toBe(2);
    await soon(() => {
      clock.turn();
      return [Z.bids.length, waitFor.mock.calls.length];
    }).toEqual([2, 2]);
    expect([X.frames.length, Y.frames.length]).toEqual([1, 1]);
    clock.release();
    expect([await answered, await published]).toEqual([undefined, undefined]);
    await client.ask({ action: "ping" });
    expect([X.frames.length, X.bids, X.trades.length + X.tradesDropped, Y.bids]).toEqual([
      2,
      levels(3000, 2),
      2000,
      levels(3000, 2),
    ]);
    expect((await joined).frames[0].notification.bid_changes).toHaveLength(3000);
    expect((await polled).body.bids).toEqual(levels(3000, 2));
  });

  test("another sender's change to one of its books comes after it", async () => {
    const { server, clock, answered, client, Y } = await halfApply();
    const intake = server.sources[0];
    const outcomes = [];
    intake.receive(JSON.stringify({ symbol: "Y", bids: [[3000, 7]] }), (outcome) => outcomes.push(outcome));
    expect(outcomes).toEqual([]);
    clock.release();
    await answered;
    await client.until(() => Y.frames.length === 3);
    expect([outcomes, Y.bids.length, Y.bids[0]]).toEqual([[1], 3000, [3000, 7]]);
  });

  test("its sender's close makes its books stale afterwards", async () => {
    const { clock, publisher, client, X, Y } = await halfApply();
    const closed = publisher.close();
    clock.release();
    await closed;
    await client.until(() => X.stale && Y.stale);
    expect([X.staleReason, X.bids.length, Y.bids.length]).toEqual(["disconnected", 3000, 3000]);
  });

  test("its sender's close holds up the same publisher's new connection, and nobody else", async () => {
    const { server, clock, client, X } = await halfApply();
    const [intake, outcomes] = [server.sources[0], []];
    const writerOf = (key) => intake.books.get(key).writers[0];
    const send = (message, sender) =>
      intake.receive(JSON.stringify(message), () => outcomes.push(message.symbol), sender);
    const closed = writerOf("X");
    send(snapshot("NEW", levels(5000)), closed);
    intake.left(closed);
    send(snapshot("NEW"), {});
    send(snapshot("Z"), writerOf("Z"));
    send(snapshot("Z"));
    expect(outcomes).toEqual(["Z", "Z"]);
    clock.release();
    await soon(() => outcomes.length).toBe(4);
    await client.until(() => X.stale);
    expect((await server.get("/api/book?symbol=NEW")).body).toMatchObject({ bids: [[1, 1]] });
    expect(intake.books.get("NEW").book.live).toBe(true);
  });

  test("a pause of the process leaves its books stale", async () => {
    const { server, clock, answered, client, X } = await halfApply();
    server.sources[0].paused();
    clock.release();
    await answered;
    await client.ask({ action: "ping" });
    expect([X.frames.length, X.staleReason, X.bids.length]).toEqual([2, "silent", 3000]);
  });
});

test("a push that is waiting when the server stops is recorded whole", async () => {
  const [clock, folder] = [new HeldClock(), scratchFolder()];
  const server = await startTestServer({ clock, sinks: recordingSinks(folder, { clock, log: createLog("silent") }) });
  server.sources[0].receive(JSON.stringify({ ...snapshot("X", levels(5000)), trades: [[5, 123]] }), () => {});
  await server.stop();
  const [book] = tardisBooks(rowsOf(...pathsIn(folder, "book")));
  expect([book.bids, rowsOf(...pathsIn(folder, "trades")).length]).toEqual([levels(5000), 1]);
});

describe("a worker", () => {
  const large = (symbol) => snapshot(symbol, levels(100_000));

  async function expectOneFailure({ publisher, other, client, X, Y, Z }, error, cause) {
    expect(error).toEqual({ code: "limit_exceeded", message: expect.stringContaining(cause) });
    expect(await other.publish(snapshot("Z", levels(5000)))).toBeUndefined();
    await client.ask({ action: "ping" });
    expect([X.staleReason, Y.staleReason, Z.stale, Z.bids.length]).toEqual(["bad_message", "bad_message", false, 5000]);
    expect(await publisher.publish(snapshot("X", levels(5000)))).toBeUndefined();
    await client.until(() => !X.stale);
  }

  test("that is killed fails the push that it was reading, and no other", async () => {
    const opened = await open();
    await opened.other.publish(snapshot("Z", levels(4000)));
    const { child } = worker;
    vi.spyOn(child, "send").mockImplementation(() => child.kill("SIGKILL"));
    await expectOneFailure(opened, await opened.publisher.publish(large("X")), "the process that was reading it");
  });

  test.each(["POST", "protobuf"])(
    "that is lost with a push by %s makes the books that it names stale",
    async (carrier) => {
      const { server, publish, watch } = await servePublisher(carrier);
      await publish([snapshot("É", levels(5000)), snapshot("Y")]);
      const books = [await watch("É"), await watch("Y")];
      const { child } = worker;
      vi.spyOn(child, "send").mockImplementation(() => child.kill("SIGKILL"));
      const change = { symbol: "É", bids: levels(5000, 2) };
      const escaped = JSON.stringify(change).replace("É", "\\u00c9");
      const { message } = carrier === "POST" ? (await server.push(escaped)).body.error : await publish(change);
      expect(message).toContain("É is stale. Send a snapshot.");
      expect([(await books[0]()).stale, (await books[1]()).stale]).toEqual(["bad_message", false]);
    },
  );

  test("that runs out of memory fails that push, and no other", async () => {
    const opened = await open();
    const heap = vi.spyOn(worker, "heapMibFor").mockReturnValueOnce(32);
    onTestFinished(() => heap.mockRestore());
    const error = await opened.publisher.publish(`{"symbol":"X","bids":[${"[],".repeat(4_000_000)}[]]}`);
    await expectOneFailure(opened, error, "too much memory");
  });

  test("that ends while it is idle fails nothing", async () => {
    const { publisher } = await open();
    await publisher.publish(snapshot("X", levels(4000)));
    const { child } = worker;
    child.kill("SIGKILL");
    await once(child, "exit");
    expect(await publisher.publish(snapshot("X", levels(4000)))).toBeUndefined();
  });
});
