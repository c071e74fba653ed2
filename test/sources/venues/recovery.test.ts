import { describe, expect, test } from "vitest";
import { krakenBook } from "../../mocks/packets.js";
import { ids } from "../../support/dhan-list.js";
import { soon } from "../../support/soon.js";
import { serveUpstream } from "../../support/upstream-rig.js";

const NOW = 1_700_000_000;
const pair = (n, depth = 10) => `book.C${n}/USD.none.${depth}.raw`;
const reasonOf = ({ frames }) => frames.at(-1).stale_reason;
const requestsOf = (peer) => peer.requests.map((data) => JSON.parse(data));
const status = (system) => JSON.stringify({ channel: "status", type: "update", data: [{ system }] });
const pairUpdate = (symbol, status) =>
  JSON.stringify({
    channel: "instrument",
    type: "update",
    data: { pairs: [{ symbol, status, price_precision: 1, qty_precision: 8 }] },
  });

/** With the books of instruments 1 and 2 live. */
async function open(name) {
  const rig = await serveUpstream(name);
  const { client, mock, upstream } = rig;
  const books = [];
  for (const n of [1, 2]) books.push(await client.subscribe(`book.${upstream.symbol(n)}.none.10.raw`));
  await soon(mock.held).toEqual([[1, 2]]);
  for (const n of [1, 2]) mock.send(upstream.book(n, 100, 101));
  await client.until(() => books.every(({ stale }) => !stale));
  const deliver = async (...frames) => {
    for (const frame of frames) mock.send(frame);
    await mock.settled();
    await client.ask({ action: "ping" });
  };
  return { ...rig, books, deliver };
}

describe("halts", () => {
  test("Kraken's maintenance makes books stale until fresh snapshots", async () => {
    const { mock, upstream, clock, books, deliver, health } = await open("kraken");
    await deliver(status("cancel_only"));
    expect(books.map(reasonOf)).toEqual([undefined, undefined]);
    await deliver(status("maintenance"), upstream.book(1, 100, 101));
    expect(books.map(reasonOf)).toEqual(["halted", "halted"]);
    expect(await health()).toMatchObject({ state: "down", reason: "Kraken is in maintenance" });
    const [peer] = mock.peers;
    const asked = peer.requests.length;
    await mock.pass(clock, 30_000);
    expect(peer.requests).toHaveLength(asked);

    peer.held.clear();
    const fitsOldBook = upstream.book(1, 100, 101).replace("snapshot", "update");
    await deliver(status("online"), fitsOldBook, upstream.book(2, 90, 91));
    expect([mock.held(), books.map(reasonOf)]).toEqual([[[1, 2]], ["halted", undefined]]);
    await deliver(upstream.book(1, 80, 81));
    expect([books[0].stale, books[0].bids, (await health()).reason]).toEqual([false, [[80, 10]], undefined]);
  });

  test("one pair's maintenance costs only its book, and a delisting ends its subscription", async () => {
    const { client, mock, upstream, books, deliver } = await open("kraken");
    await deliver(pairUpdate("C1/USD", "maintenance"));
    expect(books.map(reasonOf)).toEqual(["halted", undefined]);
    await deliver(pairUpdate("C1/USD", "online"), upstream.book(1, 80, 81));
    expect(books.map(reasonOf)).toEqual([undefined, undefined]);
    mock.send(pairUpdate("C2/USD", "delisted"));
    await soon(() => client.replies.at(-1).error?.message).toBe("C2/USD is no longer in the upstream's list.");
    await soon(mock.held).toEqual([[1]]);
  });
});

describe("requests", () => {
  async function subscribeOneByOne(messagesPerSecond) {
    const rig = await serveUpstream("kraken", { count: 31 });
    rig.mock.messagesPerSecond = messagesPerSecond;
    const books = [await rig.client.subscribe(pair(1))];
    await soon(rig.mock.held).toEqual([[1]]);
    for (const n of ids(31).slice(1)) books.push(await rig.client.subscribe(pair(n)));
    await rig.mock.settled();
    return { ...rig, books };
  }

  test("a burst is paced and batched, so that none is dropped", async () => {
    const { mock, clock, health } = await subscribeOneByOne(20);
    await mock.pass(clock, 1000);
    expect([mock.held(), (await health()).decode_errors]).toEqual([[ids(31)], 0]);
    expect(mock.peers[0].requests.length).toBeLessThanOrEqual(13);
  });

  test("those that a stricter Kraken drops are asked for again, and health says so meanwhile", async () => {
    const { client, mock, upstream, clock, health, lines, books } = await subscribeOneByOne(4);
    expect(await health()).toMatchObject({ state: "live", reason: expect.stringContaining("asking again") });
    expect(lines.join()).toContain("Exceeded msg rate");
    for (let second = 0; second < 30; second++) {
      for (const n of mock.held().flat()) mock.send(upstream.book(n, 100, 101));
      await mock.pass(clock, 1000);
    }
    await client.ask({ action: "ping" });
    expect([books.filter(({ stale }) => stale).length, (await health()).reason]).toEqual([0, undefined]);
    expect(mock.connections).toBe(2);
  });

  test("what never delivers is asked for ever more slowly, and what has delivered never", async () => {
    const { client, mock, clock } = await open("kraken");
    await client.subscribe(pair(3));
    await soon(mock.held).toEqual([[1, 2, 3]]);
    const [peer] = mock.peers;
    peer.requests.length = 0;
    for (let second = 0; second < 160; second++) {
      mock.send('{"channel":"heartbeat"}');
      await mock.pass(clock, 1000);
    }
    // After 5, 15, 35, 75 and 155 s.
    const asked = requestsOf(peer).filter(({ method }) => method === "subscribe");
    expect(asked.map(({ params }) => `${params.channel} ${params.symbol}`)).toEqual(Array(5).fill("book C3/USD"));
  });

  test.each([
    ["kraken", '{"Error":"Something new"}'],
    ["kraken", '{"method":"unsubscribe","success":false,"error":"Something new"}'],
    ["thalex", '{"id":7,"error":{"code":4,"message":"Something new"}}'],
  ])("%s's %s is logged and costs no book", async (name, frame) => {
    const { books, deliver, lines } = await open(name);
    await deliver(frame);
    expect([books.map(reasonOf), lines.join()]).toEqual([
      [undefined, undefined],
      expect.stringContaining("Something new"),
    ]);
  });
});

describe("connections", () => {
  test("a client that peeks at a deep book every 6 s for ten minutes costs one for each feed", async () => {
    const { client, mock, clock } = await serveUpstream("kraken");
    for (let peek = 0; peek < 100; peek++) {
      await client.subscribe(pair(1, 100));
      await soon(() => mock.held().length).toBe(2);
      await client.ask({ action: "unsubscribe", channel: pair(1, 100), id: 1 });
      await mock.pass(clock, 6000);
    }
    // The third brought the list at the start.
    expect(mock.connections).toBe(3);
    await mock.pass(clock, 120_000);
    await soon(() => mock.peers).toEqual([]);
  });

  test("where none is kept, peeking stops at its share of the budget, and the first feed still reconnects", async () => {
    const { client, mock, clock, health } = await serveUpstream("angel", { depth: 20 });
    const deep = "book.NSE:S1.none.20.raw";
    await client.subscribe("book.NSE:S1.none.5.raw");
    for (let peek = 1; peek <= 70; peek++) {
      await client.subscribe(deep);
      if (peek < 60) await soon(() => mock.peers.filter(({ requests }) => requests.length > 0).length).toBe(2);
      else expect((await health()).reason).toContain("too many connections");
      await client.ask({ action: "unsubscribe", channel: deep, id: 1 });
      await mock.pass(clock, 6000);
    }
    expect(mock.connections).toBe(60);
    mock.peers[0].socket.terminate();
    await soon(health).toMatchObject({ state: "down" });
    clock.advance(1000);
    await soon(() => mock.connections).toBe(61);
  });

  test("unknown names spend the same budget on the list, and only their share", async () => {
    const { client, mock, clock, server } = await serveUpstream("thalex");
    for (let round = 1; round < 50; round++) {
      const { catalog, directory } = server.sources[0];
      // Loads would otherwise grow too rare to reach the share.
      directory.missBackoff.reset();
      clock.advance(10_000);
      await client.ask({ action: "subscribe", channel: "book.NOTHING.none.5.raw" });
      if (round < 20) await soon(() => server.sources[0].catalog !== catalog).toBe(true);
    }
    expect(mock.connections).toBe(20);
    await client.subscribe("book.C1-PERPETUAL.none.5.raw");
    await soon(mock.held).toEqual([[1]]);
  });

  test.each(["kraken", "thalex"])("%s's new instruments come over the open socket", async (name) => {
    const { client, mock, upstream, clock, deliver } = await open(name);
    const channel = `book.${upstream.symbol(6)}.none.10.raw`;
    await mock.pass(clock, 10_000);
    mock.peers[0].count = 6;
    expect((await client.ask({ action: "subscribe", channel })).error.code).toBe("unknown_symbol");
    await deliver(...(name === "kraken" ? [pairUpdate("C6/USD", "online")] : []));
    await deliver();
    client.send({ action: "subscribe", channel });
    await soon(mock.held).toEqual([[1, 2, 6]]);
    expect(mock.connections).toBe(2);
  });
});

describe("what the venue says", () => {
  const TRADES = {
    kraken: (trades, isSnapshot) => ({
      channel: "trade",
      type: isSnapshot ? "snapshot" : "update",
      data: trades.map(([trade_id, price, qty, time]) => ({
        ...{ symbol: "C1/USD", side: "buy", trade_id, price, qty },
        timestamp: new Date(time * 1000).toISOString(),
      })),
    }),
    thalex: (trades, snapshot) => ({
      channel_name: "recent_trades.C1-PERPETUAL.single",
      notification: trades.map(([, price, amount, time]) => [price, amount, "buy", time]),
      snapshot,
    }),
  };

  test.each(["kraken", "thalex"])(
    "trades that %s made during a drop count once, and its first seed the candles",
    async (name) => {
      const { client, mock, upstream, clock, books, deliver } = await open(name);
      const candles = await client.follow(`candles.${upstream.symbol(1)}.1h`);
      const trades = (rows, isSnapshot) => JSON.stringify(TRADES[name](rows, isSnapshot));
      const old = [1, 100, 1, NOW - 30];
      // Alike in all but their ids.
      const [first, second, third] = [2, 3, 4].map((id) => [id, 101, 2, NOW - 1]);
      const [missed, later] = [
        [5, 99, 10, NOW],
        [6, 102, 100, NOW + 1],
      ];
      await deliver(trades([old], true), trades([first]), trades([second]));
      mock.peers[0].socket.terminate();
      await client.until(() => books[0].stale);
      clock.advance(1000);
      await soon(mock.held).toEqual([[1, 2]]);
      await deliver(trades([missed, third, second, first, old], true), trades([later]), upstream.book(1, 100, 101));
      await mock.pass(clock, 2000);
      expect(books[0].trades.map(([, amount]) => amount)).toEqual([2, 2, 2, 10, 100]);
      await soon(() => candles.bars.map((bar) => bar.slice(1, 6))).toEqual([[100, 102, 99, 102, 117]]);
    },
  );

  test("Kraken's own time and a long trade amount reach the client", async () => {
    const { client, books, deliver } = await open("kraken");
    const book = krakenBook("snapshot", "C1/USD", [["5.0", "1.00000000"]], []);
    await deliver(book.replace('"checksum"', '"timestamp":"2023-11-14T22:13:19.200010Z","checksum"'));
    expect(books[0].frames.at(-1).source_time).toBe(1699999999.20001);
    client.track(pair(1)).apply = () => {};
    await deliver(JSON.stringify(TRADES.kraken([[1, 5, 777, NOW]])).replace("777", "123456789012.12345678"));
    expect(client.texts.join()).toContain('[5,123456789012.12345678,"buy"');
  });

  test("Thalex's own time reaches the client, and so does another depthcast's reason if it is one", async () => {
    const { upstream, books, deliver } = await open("thalex");
    const stale = (n, stale_reason) =>
      JSON.stringify({ ...JSON.parse(upstream.book(n, 1, 2)), stale: true, stale_reason });
    await deliver(upstream.book(1, 5, 6).replace('"bid_changes"', '"time":1699999999.25,"bid_changes"'));
    expect(books[0].frames.at(-1).source_time).toBe(1699999999.25);
    await deliver(stale(1, "halted"), stale(2, "<b>"));
    expect(books.map(reasonOf)).toEqual(["halted", "upstream_stale"]);
  });

  test("a Thalex contract ends at its expiry, and is not subscribed again", async () => {
    const { client, mock, clock, deliver } = await open("thalex");
    const result = [
      { instrument_name: "C1-PERPETUAL", expiration_timestamp: NOW + 8 },
      ...[2, 3].map((n) => ({ instrument_name: `C${n}-PERPETUAL` })),
    ];
    await deliver(JSON.stringify({ id: 1, result }));
    await mock.pass(clock, 7000);
    expect(mock.held()).toEqual([[1, 2]]);
    await mock.pass(clock, 3000);
    await soon(() => client.replies.at(-1).error?.message).toBe("C1-PERPETUAL has expired.");
    await soon(mock.held).toEqual([[2]]);
    await expect(client.subscribe("book.C1-PERPETUAL.none.5.raw")).rejects.toThrow("has expired");
  });
});
