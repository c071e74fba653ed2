import { describe, expect, test } from "vitest";
import { connect } from "../../support/client.js";
import { CARRIERS, servePublisher, socketPublisher } from "../../support/publishers.js";

const change = (price, amount, more = {}) => ({ symbol: "X", bids: [[price, amount]], ...more });
const snapshot = (more = {}) => change(100, 1, { snapshot: true, ...more });
const spoilt = (more = {}) => change(100, 0, { asks: [[101, -1]], ...more });
const live = (...bids) => ({ bids, stale: false });
const GAP = { code: "sequence_gap", message: expect.stringContaining("X is stale. Send a snapshot.") };

describe.each(CARRIERS)("by %s", (carrier) => {
  async function open(options) {
    const rig = await servePublisher(carrier, options);
    return { ...rig, x: await rig.watch("X") };
  }

  test("a server that has restarted takes no change from the middle of a count", async () => {
    const { publish, x } = await open();
    expect(await publish(change(99, 5, { seq: 5001 }))).toEqual(GAP);
    expect(await publish(change(99, 5))).toEqual(GAP);
    expect(await x()).toEqual({ bids: [], stale: "sequence_gap" });
    await publish(snapshot({ seq: 5001 }));
    await publish(change(99, 5, { seq: 5002 }));
    expect(await x()).toEqual(live([100, 1], [99, 5]));
  });

  test.each([undefined, 0, 1])(
    "a first change with seq %s starts a book, unless snapshots are required",
    async (seq) => {
      const [lenient, strict] = [await open(), await open({ requireSnapshot: true })];
      expect(await lenient.publish(change(99, 5, { seq }))).toBeUndefined();
      expect(await lenient.x()).toEqual(live([99, 5]));
      expect(await strict.publish(change(99, 5, { seq }))).toEqual(GAP);
      expect(await strict.x()).toEqual({ bids: [], stale: "no_data" });
      await strict.publish(snapshot());
      expect(await strict.x()).toEqual(live([100, 1]));
    },
  );

  test("a snapshot is applied whatever its number, and its trades count once", async () => {
    const { publish, x } = await open();
    await publish(snapshot({ seq: 7 }));
    const again = change(98, 2, { snapshot: true, seq: 7, trades: [[98, 3]] });
    for (const message of [again, again]) await publish(message);
    expect(await x()).toEqual(live([98, 2]));
    expect(x.book.trades.map(([, amount]) => amount)).toEqual([3]);
  });

  test("a refused change without a number leaves its book stale until a snapshot", async () => {
    const { publish, x } = await open();
    await publish(snapshot());
    expect((await publish(spoilt())).message).toMatch(/amount must not be negative.* X is stale\. Send a snapshot\.$/);
    expect(await publish(change(99, 5))).toEqual(GAP);
    expect(await x()).toEqual({ bids: [[100, 1]], stale: "bad_message" });
    await publish(change(99, 5, { snapshot: true }));
    expect(await x()).toEqual(live([99, 5]));
  });

  test("refused numbers may come again, and the book is stale until the last of them has", async () => {
    const { publish, x } = await open();
    await publish(snapshot({ seq: 1 }));
    expect((await publish(spoilt({ seq: 2 }))).message).toContain("X is stale. Send seq 2 again, or a snapshot.");
    expect((await publish(change(99, 5, { seq: 3 }))).message).toContain("Send seq 2 to 3 again");
    await publish(change(100, 0, { seq: 2 }));
    expect(await x()).toEqual({ bids: [], stale: "bad_message" });
    await publish(change(99, 5, { seq: 3 }));
    expect(await x()).toEqual(live([99, 5]));
  });

  test("only levels stand in for refused levels, and refused trades are not waited for", async () => {
    const { publish, x } = await open();
    await publish(snapshot({ seq: 5 }));
    await publish(spoilt({ seq: 6 }));
    await publish({ symbol: "X", trades: [[100, 1]], seq: 7 });
    for (const message of [change(100, 2, { seq: 6 }), { symbol: "X", trades: [[100, 1]], seq: 7 }])
      expect(await publish(message)).toBeUndefined();
    expect(await x()).toEqual(live([100, 2]));
    for (const message of [spoilt({ seq: 8 }), change(99, 1, { seq: 9 }), { symbol: "X", seq: 8 }])
      await publish(message);
    expect(await publish(change(99, 1, { seq: 9 }))).toEqual(GAP);
  });

  test.each([{ depth: 1 }, { stale_after: 5 }])("a refused %j makes the book stale", async (setting) => {
    const { publish, x } = await open();
    await publish(snapshot());
    await publish([{ symbol: "X", ...setting }, spoilt({ symbol: "Y" })]);
    expect((await x()).stale).toBe("bad_message");
  });

  test("a change does not stand in for a refused first snapshot", async () => {
    const { publish } = await open();
    await publish(change(100, -1, { snapshot: true }));
    expect(await publish(change(100, 1))).toEqual(GAP);
  });

  test("a heartbeat after a silence does not start a book that never had levels", async () => {
    const { publish, x, clock } = await open();
    await publish({ symbol: "X", seq: 1, trades: [[100, 1]], stale_after: 1 });
    clock.advance(1000);
    await publish({ symbol: "X", seq: 2 });
    expect((await x()).stale).toBe("no_data");
  });

  test("a refused batch makes stale every book that it would have changed, and no other", async () => {
    const { publish, x, watch } = await open();
    const others = ["CHANGED", "TRADED", "REPEATED", "ABSENT"];
    await publish([snapshot(), ...others.map((symbol) => snapshot({ symbol, seq: 1 }))]);
    const repeat = change(99, 1, { symbol: "REPEATED", seq: 2 });
    await publish(repeat);
    const batch = [change(99, 1, { symbol: "CHANGED", seq: 2 }), { symbol: "TRADED", trades: [[1, 1]] }, repeat];
    expect((await publish([...batch, spoilt()])).message).toMatch(/CHANGED is stale.*X is stale/);
    const stale = [];
    for (const symbol of others) stale.push((await (await watch(symbol))()).stale);
    expect([(await x()).stale, ...stale]).toEqual(["bad_message", "bad_message", false, false, false]);
  });

  test("a gap in one book of a batch, or a limit, costs the batch's other books too", async () => {
    const { publish, x } = await open({ limits: { maxBookLevels: 1 } });
    await publish(snapshot());
    await publish([change(100, 2), change(1, 1, { symbol: "Y", seq: 9 })]);
    expect(await x()).toEqual({ bids: [[100, 1]], stale: "bad_message" });
    await publish(snapshot());
    expect((await publish(change(99, 1))).code).toBe("limit_exceeded");
    expect((await x()).stale).toBe("bad_message");
  });

  test("after a refused first message, only the same prices or a snapshot start the book", async () => {
    const { publish, x, watch } = await open();
    await publish([change(100, -1), change(100, -1, { symbol: "Y" })]);
    expect(await publish(change(99, 1))).toEqual(GAP);
    expect((await x()).stale).toBeTruthy();
    await publish(change(100, 1, { symbol: "Y" }));
    expect(await (await watch("Y"))()).toEqual(live([100, 1]));
  });

  test.each([1, 2, 499, 500])("a count that starts again at %i is a gap, and a true repeat is not", async (seq) => {
    const { publish, x } = await open();
    const messages = Array.from({ length: 500 }, (_, index) => change(100, index + 1, { seq: index + 1 }));
    await publish(messages);
    expect(await publish(messages[seq - 1])).toBeUndefined();
    expect(await x()).toEqual(live([100, 500]));
    expect((await publish(change(99, 7, { seq }))).message).toContain("the count has started again");
    expect(await x()).toEqual({ bids: [[100, 500]], stale: "sequence_gap" });
  });

  test("changes from just before a snapshot are ignored, and those from the start of a count are not", async () => {
    const { publish, x } = await open();
    await publish(snapshot({ seq: 500 }));
    for (const seq of [498, 500]) await publish(change(99, 7, { seq }));
    expect(await x()).toEqual(live([100, 1]));
    expect(await publish(change(99, 7, { seq: 3 }))).toEqual(GAP);
  });

  test("any message renews stale_after, and after a silence only levels revive the book", async () => {
    const { publish, x, clock } = await open();
    await publish(snapshot({ stale_after: 2 }));
    for (const message of [{ symbol: "x" }, change(100, 2)]) {
      clock.advance(1999);
      await publish(message);
    }
    clock.advance(1999);
    expect(await x()).toEqual(live([100, 2]));
    clock.advance(1);
    for (const message of [{ symbol: "X" }, { symbol: "X", trades: [[100, 1]] }]) await publish(message);
    expect(await x()).toEqual({ bids: [[100, 2]], stale: "silent" });
    await publish(change(100, 3));
    expect(await x()).toEqual(live([100, 3]));
    clock.advance(2000);
    expect((await x()).stale).toBe("silent");
    await publish(change(100, 4, { stale_after: 0 }));
    clock.advance(60_000);
    expect(await x()).toEqual(live([100, 4]));
  });

  test("a numbered heartbeat ends a silence, and shows a gap", async () => {
    const { publish, x, clock } = await open();
    await publish(snapshot({ seq: 1, stale_after: 0.5 }));
    expect(await publish({ symbol: "X", seq: 1 })).toBeUndefined();
    clock.advance(500);
    await publish({ symbol: "X", seq: 2 });
    expect(await x()).toEqual(live([100, 1]));
    expect(await publish({ symbol: "X", seq: 4 })).toEqual(GAP);
  });
});

describe("when a publisher's socket closes", () => {
  test("its books go stale, even those that a POST has touched, and no other's", async () => {
    const { server, publish, watch } = await servePublisher();
    const [one, other] = [await socketPublisher(server), await socketPublisher(server)];
    await one.publish([snapshot(), snapshot({ symbol: "TAKEN" }), snapshot({ symbol: "SHARED" })]);
    await other.publish([snapshot({ symbol: "TAKEN" }), change(99, 1, { symbol: "SHARED" })]);
    await publish([change(99, 1), snapshot({ symbol: "POSTED" })]);
    await one.publish({ symbol: "POSTED", trades: [[100, 1]] });
    await one.close();
    const stale = [];
    for (const symbol of ["X", "SHARED", "TAKEN", "POSTED"]) stale.push((await (await watch(symbol))()).stale);
    expect(stale).toEqual(["disconnected", "disconnected", false, false]);
  });

  test.each([
    [false, live([100, 2])],
    [true, { bids: [[100, 1]], stale: "disconnected" }],
  ])("trades revive nothing, and with requireSnapshot %s the next change gives %j", async (requireSnapshot, after) => {
    const { server, publish, watch } = await servePublisher("POST", { requireSnapshot });
    const [x, first] = [await watch("X"), await socketPublisher(server)];
    await first.publish(snapshot({ seq: 1 }));
    await first.close();
    expect(await publish({ symbol: "X", trades: [[100, 1]], seq: 2 })).toBeUndefined();
    expect((await x()).stale).toBe("disconnected");
    await publish(change(100, 2, { seq: 3 }));
    expect(await x()).toEqual(after);
  });

  test("the quote of a symbol that only trades goes stale", async () => {
    const { server } = await servePublisher();
    const publisher = await socketPublisher(server);
    await publisher.publish({ symbol: "X", trades: [[100, 1]] });
    expect((await server.get("/api/quote?symbol=X")).body.stale).toBeUndefined();
    await publisher.close();
    expect((await server.get("/api/quote?symbol=X")).body).toMatchObject({ last_price: 100, stale: true });
  });
});

describe("a message that cannot be read", () => {
  test.each(['{"bids":[[100,', { bids: [[100, 0]] }])("%j makes its socket's books stale", async (message) => {
    const { server, publish, watch } = await servePublisher();
    const publisher = await socketPublisher(server);
    await publish(snapshot({ symbol: "OTHER" }));
    await publisher.publish([snapshot(), snapshot({ symbol: "COUNTED", seq: 4 })]);
    const [x, counted, other] = [await watch("X"), await watch("COUNTED"), await watch("OTHER")];
    for (const harmless of ["ping", { action: "ping" }]) await publisher.publish(harmless);
    expect((await x()).stale).toBe(false);
    await publisher.publish(message);
    expect([(await x()).stale, (await counted()).stale, (await other()).stale]).toEqual([
      "bad_message",
      "bad_message",
      false,
    ]);
    await publisher.publish(change(100, 2, { symbol: "COUNTED", seq: 5 }));
    expect(await counted()).toEqual(live([100, 2]));
  });

  test.each(['{"symbol":"X","bids":[[100,NaN]]}', '{"symbol":"X","bid":[[100,0]]}'])(
    "the POST %s makes the book that it names stale",
    async (body) => {
      const { publish, watch } = await servePublisher();
      await publish(snapshot());
      expect((await publish(body)).message).toContain("X is stale");
      expect((await (await watch("X"))()).stale).toBe("bad_message");
    },
  );

  test("counts against a book that has not started", async () => {
    const { publish } = await servePublisher();
    await publish('{"symbol":"X","snapshot":true,"bids":[[100,');
    expect(await publish(change(99, 1))).toEqual(GAP);
  });

  test("changes nothing if its sender has shown no key", async () => {
    const { server, watch } = await servePublisher("POST", { access: { publishKeys: ["right"] } });
    const headers = { authorization: "Bearer right" };
    await server.get("/api/ingest", { method: "POST", headers, body: JSON.stringify(snapshot()) });
    const stranger = await connect(server.ingestUrl);
    for (const text of ['{"symbol":"X","bids":[', JSON.stringify(spoilt())]) await stranger.ask(text);
    expect(await (await watch("X"))()).toEqual(live([100, 1]));
  });
});
