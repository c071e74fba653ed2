import { describe, expect, test } from "vitest";
import { connect } from "../../support/client.js";
import { ENGINES } from "../../support/engines.js";
import { startTestServer } from "../../support/server.js";

const bid = (amount, more = {}) => ({ symbol: "X", bids: [[100, amount]], ...more });

describe.each(ENGINES)("on the %s engine", (engine) => {
  async function open() {
    const server = await startTestServer({ engine });
    await server.push(bid(1, { snapshot: true, seq: 1 }));
    const client = await connect(server.wsUrl);
    const book = await client.subscribe("book.X.none.all.raw");
    const state = async () => {
      await client.ask({ action: "ping" });
      return { amount: book.bids[0]?.[1], stale: book.stale };
    };
    return { server, client, book, state };
  }

  test("a bad push is refused whole, naming the field", async () => {
    const { server, book, state } = await open();
    for (const [message, cause] of [
      ["{", "not valid JSON"],
      ["5", "must be an object"],
      [{ bids: [] }, "symbol must be a string"],
      [bid(2, { asks: [[101, -1]] }), "asks[0] amount must not be negative"],
      [bid(2, { asks: [["NaN", 1]] }), "asks[0] price must be a decimal number"],
      [bid(2, { asks: [[101]] }), "asks[0] must be [price, amount]"],
      [bid(2, { snapshot: "yes" }), "snapshot must be true or false"],
      [bid(2, { ask: [] }), '"ask" is not one of'],
      [bid(2, { seq: 1.5 }), "seq must be a whole number"],
      [bid(2, { trades: [[1, 1, "up"]] }), "trades[0] side"],
      [bid(2, { trades: [[1, 1, "buy", 1764625277500]] }), "trades[0] time must be Unix seconds"],
      [[bid(2), bid(null)], "[1].bids[0] amount"],
      [bid(2, { time: "soon" }), "time must be Unix seconds"],
      [bid(2, { depth: -1 }), "depth must be a whole number"],
      [bid(2, { stale_after: "1m" }), "stale_after must be seconds"],
      [bid(2, { remove: true }), "remove cannot come with levels"],
      [bid(`1.${"1".repeat(60)}`), "amount is longer than 49 characters"],
      ['{"symbol":"X","bids":[[1.00000000000000001,1]]}', "more than 15 significant digits"],
      ['{"symbol":"X","bids":[[100,1e-400]]}', "between 1e-30 and 1e30"],
    ]) {
      const { status, body } = await server.push(message);
      expect([status, body.error.message]).toEqual([400, expect.stringContaining(cause)]);
    }
    expect(await state()).toEqual({ amount: 1, stale: true });
    expect(book.frames).toHaveLength(2);
  });

  test("a JSON body in UTF-16 is read, in either byte order, with or without its mark", async () => {
    const { server, client } = await open();
    const book = await client.subscribe("book.CAFÉ.none.all.raw");
    let amount = 0;
    for (const mark of ["\ufeff", ""]) {
      for (const isBigEndian of [false, true]) {
        const body = Buffer.from(mark + JSON.stringify(bid(++amount, { symbol: "CAFÉ", snapshot: true })), "utf16le");
        if (isBigEndian) body.swap16();
        const response = await fetch(`http://127.0.0.1:${server.port}/api/ingest`, { method: "POST", body });
        expect(await response.json()).toEqual({ applied: 1 });
        await client.until(() => book.bids[0]?.[1] === amount);
      }
    }
  });

  test("a repeat is ignored, and a gap leaves the book stale until a snapshot", async () => {
    const { server, state } = await open();
    expect((await server.push([bid(2, { seq: 2 }), bid(2, { seq: 2 })])).body).toEqual({ applied: 1 });
    const gap = { status: 409, body: { error: { code: "sequence_gap" } } };
    expect(await server.push(bid(4, { seq: 4 }))).toMatchObject(gap);
    expect(await server.push(bid(3, { seq: 3 }))).toMatchObject(gap);
    expect(await state()).toEqual({ amount: 2, stale: true });
    await server.push(bid(5, { snapshot: true, seq: 1 }));
    await server.push(bid(6, { seq: 2 }));
    expect(await state()).toEqual({ amount: 6, stale: false });
  });

  test("a batch reaches clients as one change, and keeps a trade's microseconds", async () => {
    const { server, book, state } = await open();
    await server.push([bid(2), bid(3, { trades: [[100, 1, null, 1764625277.723511]] })]);
    expect(await state()).toEqual({ amount: 3, stale: false });
    expect(book.frames).toHaveLength(2);
    expect(book.trades).toEqual([[100, 1, null, 1764625277.723511]]);
  });

  test("a book goes stale, and keeps its levels, when its publisher's socket closes", async () => {
    const { server, client, book } = await open();
    const publisher = await connect(server.ingestUrl);
    publisher.send(bid(7));
    expect((await publisher.ask({ symbol: 1 })).error.code).toBe("invalid_request");
    publisher.socket.terminate();
    await client.until(() => book.stale);
    expect(book.bids).toEqual([[100, 7]]);
  });
});
