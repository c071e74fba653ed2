import { expect, test } from "vitest";
import { PushSource } from "../../src/sources/push/source.js";
import { HeldClock } from "../support/broker-server.js";
import { connect } from "../support/client.js";
import { startTestServer } from "../support/server.js";

// `test/upstream/liveness.test.ts` has the sources that dial an upstream.

test.each([
  [{}, {}, "silent"],
  [{ requireSnapshot: true }, { stale_after: 3600 }, "silent"],
  [{ requireSnapshot: true }, {}, undefined],
])(
  "after a sleep, a book pushed to %j with %j is stale as %s, and its bar is partial",
  async (options, fields, reason) => {
    const clock = new HeldClock();
    clock.set(59_000);
    const server = await startTestServer({ clock, sources: (environment) => [new PushSource(environment, options)] });
    await server.push({ symbol: "X", snapshot: true, bids: [[1, 1]], ...fields });
    const client = await connect(server.wsUrl);
    const book = await client.subscribe("book.X.none.5.raw");
    const partial = async () => (await server.get("/api/candles?symbol=X&resolution=1m")).body.partial;
    clock.advance(2000);
    await server.push({ symbol: "X", trades: [[1, 1]] });
    expect(await partial()).toBeUndefined();
    clock.sleep(30_000);
    // This trade is handled before any timer, and must not pass for proof that none was missed.
    await server.push({ symbol: "X", trades: [[1, 1]] });
    await client.ask({ action: "ping" });
    expect([book.staleReason, await partial()]).toEqual([reason, [60]]);
  },
);

test("a pause of 15 s changes nothing", async () => {
  const clock = new HeldClock();
  const server = await startTestServer({ clock });
  await server.push({ symbol: "X", bids: [[1, 1]] });
  clock.jump(15_000);
  expect((await server.get("/api/book?symbol=X")).body.stale).toBeUndefined();
});
