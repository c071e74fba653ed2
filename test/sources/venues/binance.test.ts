import { describe, expect, test } from "vitest";
import { readSnapshot, readUpdate, scanTop, scanUpdate } from "../../../src/sources/venues/binance/depth-messages.js";
import { SPOT } from "../../../src/sources/venues/binance/markets.js";
import { streamFrame, textRows } from "../../mocks/venues/binance.js";
import { ids } from "../../support/dhan-list.js";
import { testMishaps } from "../../support/mishaps.js";
import { randomIntegers, spoil } from "../../support/random.js";
import { soon } from "../../support/soon.js";
import { serveUpstream } from "../../support/upstream-rig.js";

const CHANGES = "c1usdt@depth@100ms";
const carriers = (mock, stream) => [...mock.peers, ...mock.asides].filter(({ streams }) => streams.has(stream));
const depthRequests = (mock) => mock.fetched.filter((path) => path.includes("limit=1000"));

describe.each(["binance", "binance-usdm"])("%s", (name) => {
  const isFutures = name === "binance-usdm";
  const idAt = (step) => 1000 + 10 * step;
  const snapshot = ({ bids, asks }, step) => ({ lastUpdateId: idAt(step), bids: textRows(bids), asks: textRows(asks) });
  const update = ({ bids = [], asks = [] }, step) =>
    streamFrame(CHANGES, {
      ...{ e: "depthUpdate", E: 1_700_000_000_000 + step, s: "C1USDT" },
      ...{ U: idAt(step) - (isFutures ? 3 : 9), u: idAt(step), pu: isFutures ? idAt(step - 1) : undefined },
      ...{ b: textRows(bids), a: textRows(asks) },
    });
  const SMALL = { bids: [[100, 1]], asks: [[200, 1]] };

  testMishaps(name, {
    update,
    depth: 100,
    peerOf(mock) {
      mock.snapshotOf = (_, limit) => limit === 1000 && snapshot(mock.truth.book, mock.truth.step);
      return carriers(mock, CHANGES)[0];
    },
  });

  /** With the deep book of instrument 1 live, from the snapshot that `state` holds. */
  async function open(first = SMALL) {
    const rig = await serveUpstream(name);
    const { mock, client, upstream } = rig;
    const state = { snapshot: snapshot(first, 0) };
    mock.snapshotOf = (_, limit) => limit === 1000 && state.snapshot;
    const book = await client.subscribe(`book.${upstream.symbol(1)}.none.all.raw`);
    await soon(() => carriers(mock, CHANGES).length).toBe(1);
    const [peer] = carriers(mock, CHANGES);
    peer.send(update({}, 0));
    await client.until(() => !book.stale);
    const staleFrames = () =>
      book.frames.slice(book.frames.findIndex(({ stale }) => !stale)).filter(({ stale }) => stale);
    return { ...rig, state, book, peer, staleFrames };
  }
  const ladder = (best, count = 1000) => ({ bids: ids(count).map((n) => [best + 1 - n, 1]), asks: [[9000, 1]] });
  const deletions = (from, count) => ids(count).map((n) => [from + 1 - n, 0]);

  test("shows no price beyond the snapshot's, and renews that in time without going stale", async () => {
    const { client, book, peer, state, clock, mock, staleFrames } = await open(ladder(5000));
    peer.send(update({ bids: [[3000, 7], ...deletions(5000, 400)], asks: [[9999, 2]] }, 1));
    await client.until(() => book.bids.length === 600);
    // The snapshot's asks were fewer than it may hold, so they were all that there were.
    expect([book.bids.at(-1), book.asks.at(-1), depthRequests(mock).length]).toEqual([[4001, 1], [9999, 2], 1]);

    state.snapshot = snapshot(ladder(4400), 2);
    peer.send(update({ bids: deletions(4600, 200) }, 2));
    peer.send(update({ bids: [[3500, 9]] }, 3));
    await client.until(() => book.bids.length === 400);
    await mock.settled(peer);
    clock.advance(250);
    await client.until(() => book.bids.length === 1000);
    expect([book.bids.at(-1), new Map(book.bids).get(3500), staleFrames()]).toEqual([[3401, 1], 9, []]);
  });

  test("falls back to the small book when the market leaves the range at once", async () => {
    const { client, book, peer, mock, upstream } = await open(ladder(5000));
    carriers(mock, "c1usdt@depth20@100ms")[0].send(upstream.book(1, 3000, 9000));
    await Promise.all(mock.peers.map((each) => mock.settled(each)));
    peer.send(update({ bids: [...deletions(5000, 1000), [2000, 1]] }, 1));
    await client.until(() => book.bids.length < 1000);
    expect([book.stale, book.bids]).toEqual([false, [[3000, 10]]]);
  });

  test("takes no snapshot that is older than the stream", async () => {
    const { client, book, peer, state, mock, clock } = await open();
    peer.send(update({ bids: [[102, 1]] }, 2));
    await client.until(() => book.stale);
    expect(book.staleReason).toBe("sequence_gap");
    await soon(() => clock.advance(100) ?? depthRequests(mock).length).toBeGreaterThanOrEqual(3);
    expect(book.stale).toBe(true);
    state.snapshot = snapshot({ ...SMALL, bids: [[101, 1]] }, 1);
    await soon(() => clock.advance(100) ?? book.stale).toBe(false);
    expect(book.bids.map(([price]) => price)).toEqual([102, 101]);
  });

  if (isFutures)
    test.each([
      ["-1, first", [], { U: 2000, u: 2010, pu: -1 }, true],
      ["before the snapshot, first, with no span of it", [], { U: 2000, u: 2010, pu: 990 }, true],
      ["-1, first, spanning the snapshot", [], { U: 995, u: 1010, pu: -1 }, false],
      ["-1, later", [1], { U: 1015, u: 1020, pu: -1 }, true],
      ["too early, later", [1], { U: 1008, u: 1020, pu: 1000 }, true],
    ])("an update whose pu is %s", async (_, steps, numbers, isGap) => {
      const { client, book, peer, mock } = await open();
      for (const step of steps) peer.send(update({}, step));
      peer.send(streamFrame(CHANGES, { ...numbers, b: textRows([[150, 1]]), a: [] }));
      await mock.settled(peer);
      await client.ask({ action: "ping" });
      expect([book.staleReason, book.bids[0][0]]).toEqual(isGap ? ["sequence_gap", 100] : [undefined, 150]);
    });

  test("keeps the deep book of a market that climbs $8 a second, where 1,000 levels span $130", async () => {
    const asksFrom = (best) => ids(1000).map((n) => [(best + n * 13) / 100, 1]);
    const { client, book, peer, state, mock, clock } = await open({ bids: [[1, 1]], asks: asksFrom(0) });
    const fewest = [];
    for (const second of ids(120)) {
      const [gone, asked] = [asksFrom((second - 1) * 62 * 13).slice(0, 62), depthRequests(mock).length];
      state.snapshot = snapshot({ bids: [[1, 1]], asks: asksFrom(second * 62 * 13) }, second);
      peer.send(update({ asks: gone.map(([price]) => [price, 0]) }, second));
      await mock.pass(clock, 1000);
      await client.ask({ action: "ping" });
      fewest.push(book.asks.length);
      // A renewal takes real time, which the clock must not outrun.
      if (book.asks.length < 500) {
        await soon(() => depthRequests(mock).length).toBe(asked + 1);
        await client.until(() => book.asks.length === 1000);
      }
      for (const other of [...mock.peers, ...mock.asides]) other.send(streamFrame("other@ticker", {}));
    }
    expect([Math.min(...fewest) > 400, book.stale]).toEqual([true, false]);
  });

  describe("a first request over HTTP", () => {
    async function ask(query) {
      const rig = await serveUpstream(name);
      const answer = rig.server.get(`/api/book?symbol=${rig.upstream.symbol(1)}&${query}`).then(({ body }) => body);
      await soon(() => rig.mock.held()).toEqual([[1]]);
      await Promise.all(rig.mock.peers.map((peer) => rig.mock.settled(peer)));
      return { ...rig, answer };
    }
    async function askWithSmallBook(query) {
      const rig = await ask(query);
      const { mock, upstream } = rig;
      await soon(() => carriers(mock, CHANGES).length).toBe(1);
      const [small] = carriers(mock, "c1usdt@depth20@100ms");
      small.send(upstream.book(1, 5000, 9000));
      await mock.settled(small);
      return rig;
    }

    test.each(["depth=100", "grouping=1&depth=100"])("for %s waits for the deep book", async (query) => {
      const { mock, answer } = await askWithSmallBook(query);
      mock.snapshotOf = () => snapshot(ladder(5000), 0);
      carriers(mock, CHANGES)[0].send(update({}, 0));
      expect((await answer).bids.length).toBe(100);
    });

    test("gives source_depth if the deep book is late", async () => {
      const { clock, answer } = await askWithSmallBook("depth=100");
      clock.advance(5000);
      expect(await answer).toMatchObject({ bids: [[5000, 10]], source_depth: 20 });
    });

    test("for a quiet book is not empty", async () => {
      const { mock, clock, answer } = await ask("depth=5");
      mock.snapshotOf = () => snapshot(SMALL, 0);
      clock.advance(2000);
      const { stale, bids } = await answer;
      expect([stale, bids]).toEqual([undefined, SMALL.bids]);
    });
  });

  test("gives 30 quiet books their first levels ahead of 300 deep snapshots", async () => {
    const { client, mock, clock, upstream } = await serveUpstream(name, { count: 300 });
    mock.snapshotOf = () => snapshot(SMALL, 0);
    const channels = ids(300).map((n) => `book.${upstream.symbol(n)}.none.all.raw`);
    const books = channels.map((channel) => client.track(channel));
    client.send({ action: "subscribe", channels });
    await soon(() => mock.held().length).toBe(1);
    const start = clock.now();
    await soon(async () => {
      for (const peer of mock.peers) {
        for (const n of ids(270)) {
          if (peer.awaitsSnapshot.delete(n)) peer.send(upstream.book(n, 100, 200));
          if (peer.streams.has(`c${n}usdt@depth@100ms`)) peer.send(update({}, 0).replace("c1usdt", `c${n}usdt`));
        }
      }
      // The clock stops short of the first minute's end, when the budget would be new.
      if (clock.now() - start < 50_000) await mock.pass(clock, 1000);
      return books.filter(({ stale, frames }) => stale || frames.length === 0).length;
    }).toBe(0);
    expect(mock.breaches).toBeUndefined();
  });

  test("fetches a book whose stream is quiet", async () => {
    const { client, mock, clock, upstream } = await serveUpstream(name);
    mock.snapshotOf = (symbol, limit) => symbol === "C1USDT" && limit === 20 && snapshot(SMALL, 0);
    const book = await client.subscribe(`book.${upstream.symbol(1)}.none.5.raw`);
    await soon(mock.held).toEqual([[1]]);
    await mock.settled();
    clock.advance(2000);
    await client.until(() => !book.stale);
    expect(book.bids).toEqual(SMALL.bids);
  });

  test.each([
    [429, /429 for too many requests/],
    [418, /418 for too many requests/],
    [451, /451, a regional block/],
  ])("asks for nothing during the pause that HTTP %i sets, and says why", async (status, reason) => {
    const { client, book, peer, state, mock, clock, health } = await open();
    state.snapshot = new Response("", { status, headers: { "Retry-After": "12" } });
    peer.send(update({}, 2));
    await client.until(() => book.stale);
    clock.advance(250);
    await soon(async () => (await health()).reason).toMatch(reason);
    const asked = mock.fetched.length;
    state.snapshot = snapshot(SMALL, 2);
    await mock.pass(clock, 11_000);
    expect([mock.fetched.length, book.stale]).toEqual([asked, true]);
    await mock.pass(clock, 1000);
    await client.until(() => !book.stale);
    expect((await health()).reason ?? "").not.toMatch(reason);
  });

  test("keeps to the weight limit when 130 deep books are wanted at once", async () => {
    const { client, mock, clock, upstream } = await serveUpstream(name, { count: 130 });
    mock.snapshotOf = () => snapshot(SMALL, 0);
    client.send({ action: "subscribe", channels: ids(130).map((n) => `book.${upstream.symbol(n)}.none.all.raw`) });
    const snapshotted = () => new Set(depthRequests(mock)).size;
    await soon(async () => {
      for (const peer of [...mock.peers, ...mock.asides]) peer.send(streamFrame("other@ticker", {}));
      await mock.pass(clock, 1000);
      return snapshotted();
    }).toBe(130);
    expect(mock.breaches).toBeUndefined();
  });

  describe("a planned reconnection", () => {
    async function announce() {
      const rig = await open();
      await rig.mock.pass(rig.clock, 5000);
      rig.peer.send(streamFrame("!serverShutdown", { e: "serverShutdown", E: 1 }));
      await soon(() => carriers(rig.mock, CHANGES).length).toBe(2);
      const [, next] = carriers(rig.mock, CHANGES);
      await rig.mock.settled(next);
      return { ...rig, next };
    }
    const bid = (step) => update({ bids: [[100 + step, 1]] }, step);

    test("needs no snapshot and shows nothing stale, though the new socket runs ahead", async () => {
      const { client, book, peer, next, mock, clock, staleFrames } = await announce();
      next.send(bid(2));
      await mock.settled(next);
      peer.send(bid(1));
      await client.until(() => book.bids.length === 3);
      await mock.pass(clock, 5000);
      await soon(() => carriers(mock, CHANGES)).toEqual([next]);
      next.send(bid(3));
      await client.until(() => book.bids.length === 4);
      expect([staleFrames(), depthRequests(mock).length]).toEqual([[], 1]);
    });

    test("goes stale if the old socket ends before it has closed the gap", async () => {
      const { client, book, peer, next, mock, lines } = await announce();
      next.send(bid(2));
      await mock.settled(next);
      peer.socket.terminate();
      await client.until(() => book.stale);
      expect(book.bids).toEqual(SMALL.bids);
      expect(lines.join()).not.toContain("is down");
    });

    test("comes before the cut at 24 hours", async () => {
      const { client, mock, clock, upstream, lines } = await serveUpstream(name);
      const book = await client.subscribe(`book.${upstream.symbol(1)}.none.5.raw`);
      await soon(mock.held).toEqual([[1]]);
      const [first] = mock.peers;
      const hear = async () => {
        for (const peer of mock.peers) peer.send(upstream.book(1, 100, 101));
        await Promise.all(mock.peers.map((peer) => mock.settled(peer)));
      };
      await hear();
      // Only the socket's age moves on. A jump of the machine's clock as well would be a pause.
      clock.set(clock.now() - 23.6 * 3_600_000);
      clock.jump(23.6 * 3_600_000);
      await soon(mock.held).toEqual([[1], [1]]);
      await hear();
      clock.advance(5000);
      await soon(() => mock.peers.includes(first)).toBe(false);
      expect(book.frames.slice(1).filter(({ stale }) => stale)).toEqual([]);
      expect(lines.join()).toContain("for its age");
    });
  });

  test("gives trades, quotes and candles, each from its own address", async () => {
    const { client, mock, upstream, server, clock } = await serveUpstream(name);
    const symbol = upstream.symbol(1);
    const book = await client.subscribe(`book.${symbol}.none.5.raw`);
    await client.follow(`quote.${symbol}.raw`);
    const candles = await client.follow(`candles.${symbol}.1s`);
    async function send(stream, data) {
      await soon(() => carriers(mock, stream).length).toBe(1);
      const [peer] = carriers(mock, stream);
      peer.send(streamFrame(stream, data));
      await mock.settled(peer);
    }
    await send("c1usdt@ticker", { c: "25", o: "20", h: "30", l: "10", v: "1000", w: "18" });
    const kind = isFutures ? "aggTrade" : "trade";
    const trade = { e: kind, t: 7, a: 7, p: "26.50000000", q: "2.00000000", T: 1_700_000_000_000, m: true };
    for (const data of [trade, trade]) await send(`c1usdt@${kind}`, data);
    if (isFutures) await send("c1usdt@markPrice@1s", { p: "26.1", i: "26.2", r: "0.0001", T: 1_700_006_400_000 });
    await client.until(() => book.trades.length > 0);
    expect(book.trades.map((row) => row.slice(0, 4))).toEqual([[26.5, 2, "sell", 1_700_000_000]]);
    await soon(() => clock.advance(100) ?? JSON.stringify(candles.frames)).toContain("26.5");
    expect((await server.get(`/api/quote?symbol=${symbol}`)).body).toMatchObject({
      ...{ last_price: 26.5, open: 20, high: 30, low: 10, volume: 1000, change: 6.5 },
      ...(isFutures && { mark_price: 26.1, index_price: 26.2, funding_rate: 0.0001, next_funding_time: 1_700_006_400 }),
    });
  });
});

describe("the scanner of changes", () => {
  const frame = (b) =>
    streamFrame(CHANGES, { e: "depthUpdate", E: 1500, s: "C1USDT", U: 5, u: 6, b, a: [["7", "0.0"]] });

  test("reads padded decimals exactly, and leaves longer ones to the general reader", () => {
    expect(scanUpdate(frame([["0.00001007", "123456789012.50000000"]])).update).toEqual({
      ...{ id: 6, previous: 4, time: 1.5 },
      ...{ bids: [0.00001007, 123456789012.5], asks: [7, 0] },
    });
    const long = frame([["1.10", "123456789012.00000001"]]);
    expect([scanUpdate(long), readUpdate(JSON.parse(long).data).bids]).toEqual([
      undefined,
      [1.1, "123456789012.00000001"],
    ]);
  });

  const rows = textRows(ids(6).map((n) => [100.07 * n, n / 8]));
  const top = streamFrame("c1usdt@depth20@100ms", { lastUpdateId: 6, bids: rows, asks: [["7", "1.0"]] });

  test.each([
    ["changes", frame(rows), (text) => scanUpdate(text)?.update, readUpdate],
    ["a small book", top, (text) => scanTop(text)?.snapshot, readSnapshot],
  ])("takes no spoilt frame of %s that the general reader refuses or reads otherwise", (_, whole, scan, read) => {
    const random = randomIntegers(3);
    const taken = ids(5000)
      .map(() => String(spoil(whole, random)))
      .filter(scan);
    expect(taken.length).toBeGreaterThan(10);
    for (const text of taken) expect(scan(text)).toEqual(read(JSON.parse(text).data));
  });
});

test("a small book keeps a long amount whole and leaves out an empty level, between ordinary ones", async () => {
  const { client, mock } = await serveUpstream("binance");
  const book = await client.subscribe("book.BINANCE:C1USDT.none.5.raw");
  await soon(mock.held).toEqual([[1]]);
  const cases = [
    ["2.5", [[99, 2.5]]],
    ["123456789012.00000001", [[99, Number("123456789012.00000001")]]],
    ["0.00000000", []],
    ["3", [[99, 3]]],
  ];
  for (const [index, [amount, bids]] of cases.entries()) {
    const { length } = client.texts;
    mock.send(streamFrame("c1usdt@depth20@100ms", { lastUpdateId: 900 + index, bids: [["99", amount]], asks: [] }));
    await client.until(() => client.texts.length > length);
    expect([book.stale, book.bids]).toEqual([false, bids]);
  }
  expect(client.texts.join()).toContain("[99,2.5,123456789012.00000001]");
});

test("spot uses the hosts that Binance keeps for market data", () =>
  expect([SPOT.booksUrl, SPOT.restOrigin]).toEqual([
    "wss://data-stream.binance.vision/stream",
    "https://data-api.binance.vision",
  ]));
