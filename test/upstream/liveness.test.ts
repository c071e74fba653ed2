import { describe, expect, onTestFinished, test, vi } from "vitest";
import { LAST_PRICE } from "../mocks/last-price.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { streamFrame, textRows } from "../mocks/venues/binance.js";
import { coinbaseBook, coinbaseFrame } from "../mocks/venues/coinbase.js";
import { okxBook } from "../mocks/venues/okx.js";
import { scratchFolder } from "../support/cli.js";
import { ids } from "../support/dhan-list.js";
import { soon } from "../support/soon.js";
import { HOUR } from "../support/unattended.js";
import { serveUpstream } from "../support/upstream-rig.js";

const inIndia = (time) => Date.parse(`${time}+05:30`);
/** A Wednesday. */
const MIDDAY = inIndia("2023-11-15T11:00");

/** With instrument 1's book and quote live at `now`. */
async function open(name, now = MIDDAY, serverOptions = {}) {
  const rig = await serveUpstream(name, {}, serverOptions);
  const { client, mock, upstream, clock } = rig;
  const { state, trade = state } = LAST_PRICE[name];
  const symbol = upstream.symbol(1);
  clock.set(now - 3000);
  const book = await client.subscribe(`book.${symbol}.none.5.raw`);
  const quote = await client.follow(`quote.${symbol}.raw`);
  const hearAll = async () => {
    await Promise.all([...mock.peers, ...mock.asides].map((peer) => mock.settled(peer)));
    await client.ask({ action: "ping" });
  };
  let price = 5000;
  /** Sends a trade with this date, in Unix milliseconds. */
  const tradeAt = async (ms) => {
    const peer = mock.asides.at(-1) ?? mock.peers.at(-1);
    for (const frame of new Set([state, trade])) peer.send(frame(++price, Math.floor(ms / 1000)));
    await hearAll();
  };
  /** Waits for the subscriptions, and answers them. */
  const deliver = async () => {
    const isAsked = () => mock.held().length > 0 && (name !== "binance-usdm" || mock.asides.at(-1)?.streams.size > 0);
    await soon(() => isAsked() || (clock.now() >= now && clock.advance(100))).toBe(true);
    await mock.pass(clock, 3000);
    mock.send(upstream.book(1, 100, 101));
    await hearAll();
  };
  await deliver();
  expect(book.stale).toBe(false);
  const staleFrames = () =>
    book.frames.slice(book.frames.findIndex(({ stale }) => !stale)).filter(({ stale }) => stale);
  return { ...rig, symbol, book, quote, tradeAt, deliver, hearAll, staleFrames };
}

/** A trade a second, each dated `leadMs` ahead of our clock. */
async function trade({ mock, clock, tradeAt }, seconds, leadMs = 0) {
  for (const _ of ids(seconds)) {
    await mock.pass(clock, 1000);
    await tradeAt(clock.now() + leadMs);
  }
}

describe.each(Object.keys(UPSTREAMS))("%s", (name) => {
  test.each(["sleep", "jump"])(
    "after a %s of two hours, nothing old is live or whole, now or in history",
    async (pause) => {
      const rig = await open(name, MIDDAY, { record: scratchFolder() });
      const { server, clock, mock, symbol, book } = rig;
      const get = async (path, query = "") => (await server.get(`/api/${path}?symbol=${symbol}&depth=5${query}`)).body;
      // Into a new minute, whose bar is whole so far.
      for (const _ of ids(13)) {
        await mock.pass(clock, 5000);
        mock.send(rig.upstream.book(1, 100, 101));
        await rig.tradeAt(clock.now());
      }
      const [before, [old]] = [clock.now() / 1000, mock.peers];
      const barStart = Math.floor(before / 60) * 60;
      await mock.pass(clock, 1000);
      expect((await get("candles", "&resolution=1m")).partial ?? []).not.toContain(barStart);

      expect((await get("book")).stale).toBeUndefined();
      clock[pause](2 * HOUR);
      // After a sleep no timer has fired yet, and the answer is cached.
      expect(await get("book")).toMatchObject({ stale: true, stale_reason: "silent" });
      await rig.client.until(() => book.stale);
      await soon(() => mock.peers.includes(old)).toBe(false);
      await rig.deliver();
      await rig.tradeAt(clock.now());
      expect(book.stale).toBe(false);
      const staleAt = async (time) => (await get("book", `&at=${time}`)).stale === true;
      await mock.pass(clock, 1000);
      const times = [before - 1, before + 2, before + 3600, before + 7200, clock.now() / 1000 - 0.5];
      expect(await Promise.all(times.map(staleAt))).toEqual([false, true, true, true, false]);
      expect((await get("candles", "&resolution=1m")).partial).toContain(barStart);
    },
  );

  test("is stale as lagging when its times slip behind, reconnects, and is live only once it is on time", async () => {
    const rig = await open(name);
    const { mock, clock, quote, book, health } = rig;
    const reasons = () => [quote.frames.at(-1).stale_reason, book.staleReason];
    // Binance's futures bring books on a socket of their own, which is on time.
    const whileLate = ["lagging", name === "binance-usdm" ? undefined : "lagging"];
    await trade(rig, 3);
    await trade(rig, 4, -9000);
    expect(quote.stale).toBe(false);
    await trade(rig, 4, -120_000);
    expect(reasons()).toEqual(whileLate);
    const old = mock.asides[0] ?? mock.peers[0];
    await soon(() => clock.advance(250) ?? old.socket.readyState).toBe(old.socket.CLOSED);
    expect(JSON.stringify(await health()) + rig.lines).toContain("running late");
    await rig.deliver();
    await trade(rig, 2, -120_000);
    expect(reasons()).toEqual(whileLate);
    await trade(rig, 1);
    expect([quote.stale, book.stale]).toEqual([false, false]);
  });

  test("puts trades into the bars of its own clock when ours is 8 s slow, and warns", async () => {
    const rig = await open(name, inIndia("2023-11-15T10:59:45"));
    await trade(rig, 4, 8000);
    while (rig.clock.now() + 8000 < MIDDAY) await trade(rig, 1, 8000);
    const { body } = await rig.server.get(`/api/candles?symbol=${rig.symbol}&resolution=1m`);
    expect(body.candles.at(-1)[0]).toBe(MIDDAY / 1000);
    expect(rig.lines.filter((line) => /[78] s ahead of this machine's clock/.test(line)).length).toBe(1);
  });
});

describe("lag", () => {
  test("is not one misdated frame, a steady delay, or our own clock being set", async () => {
    const rig = await open("zerodha");
    await trade(rig, 5, -30_000);
    await trade(rig, 1, -3 * HOUR);
    await trade(rig, 1, 3 * HOUR);
    await trade(rig, 5, -30_000);
    rig.clock.set(rig.clock.now() + 12_000);
    await trade(rig, 5, -42_000);
    expect([rig.staleFrames(), rig.lines.join()]).toEqual([[], expect.stringContaining("30 s behind")]);
  });

  test("is noticed when it grows by only half a second every four", async () => {
    const rig = await open("okx");
    for (let step = 0; step < 30 && !rig.book.stale; step++) await trade(rig, 4, -500 * step);
    expect(rig.staleFrames()[0].stale_reason).toBe("lagging");
  });

  test("in a book's own times ends without a new socket if the feed catches up", async () => {
    const { mock, clock, book, hearAll } = await open("okx");
    let id = 7;
    const update = async (delayMs) => {
      await mock.pass(clock, 1000);
      mock.send(okxBook("C1-USDT", { bids: [[100, id]] }, id, ++id, `${clock.now() - delayMs}`));
      await hearAll();
      return book.staleReason;
    };
    const reasons = [];
    for (const seconds of [0, 0, 40, 39, 38, ...ids(17).map((n) => 38 - 2 * n)])
      reasons.push(await update(seconds * 1000));
    expect(reasons).toEqual([...Array(4), ...Array(17).fill("lagging"), undefined]);
    expect([mock.connections, book.bids]).toEqual([1, [[100, id - 1]]]);
  });
});

describe.each(Object.keys(UPSTREAMS).filter((name) => UPSTREAMS[name].symbol(1) === "NSE:S1"))("%s", (name) => {
  test.each(["2023-11-19T11:00", "2023-11-15T18:30"])(
    "notices a freeze after trades at %s, and heals",
    async (time) => {
      const rig = await open(name, inIndia(time));
      const { mock, clock, book } = rig;
      const [old] = mock.peers;
      await trade(rig, 10);
      await mock.pass(clock, 65_000);
      await rig.hearAll();
      expect(book.staleReason).toBe("silent");
      await mock.pass(clock, 15_000);
      await soon(() => mock.peers.includes(old)).toBe(false);
      await rig.deliver();
      // The session may simply have ended, so the new socket is left alone.
      await mock.pass(clock, 300_000);
      expect([book.stale, mock.connections]).toEqual([false, 2]);
    },
  );

  test("does nothing about the silence after a normal close", async () => {
    const rig = await open(name, inIndia("2023-11-15T15:29:50"));
    await trade(rig, 11);
    await rig.mock.pass(rig.clock, 300_000);
    expect([rig.staleFrames(), rig.mock.connections]).toEqual([[], 1]);
  });
});

describe("a quiet book alone on its socket", () => {
  /** Lets five minutes pass. `eachSecond` may send something, and gets the seconds so far. */
  async function wait(rig, eachSecond = () => {}) {
    const { mock, clock } = rig;
    const fetching = vi.spyOn(globalThis, "fetch");
    onTestFinished(() => fetching.mockRestore());
    for (const second of ids(300)) {
      // A request takes real time, which the clock must not outrun.
      await Promise.allSettled(fetching.mock.results.map(({ value }) => value));
      await eachSecond(second);
      await mock.pass(clock, 1000);
    }
    await rig.hearAll();
  }

  test("stays live on Coinbase's numbered heartbeats", async () => {
    const rig = await open("coinbase");
    await wait(rig, () =>
      rig.mock.send(coinbaseFrame("heartbeats", [{}]).replace(/20\d\d-[^"]*/, new Date(rig.clock.now()).toJSON())),
    );
    expect([rig.staleFrames(), rig.mock.connections]).toEqual([[], 1]);
  });

  test("stays live on OKX's idle updates, which come a little after a minute", async () => {
    const rig = await open("okx");
    await wait(rig, (second) => second % 64 === 0 && rig.mock.send(okxBook("C1-USDT", {}, 7, 7)));
    expect([rig.staleFrames(), rig.mock.connections]).toEqual([[], 1]);
  });

  describe.each(["binance", "binance-usdm"])("on %s", (name) => {
    async function waitWithRest(bid) {
      const rig = await open(name);
      const { mock } = rig;
      mock.snapshotOf = () => ({ lastUpdateId: 1e9, bids: textRows([[bid, 10]]), asks: textRows([[101, 20]]) });
      await wait(rig, () => {
        for (const peer of mock.asides) peer.send(streamFrame("c1usdt@markPrice@1s", { p: "100" }));
      });
      return rig;
    }

    test("stays live while REST shows the same book", async () => {
      const { staleFrames, lines } = await waitWithRest(100);
      expect([staleFrames(), lines.join()]).toEqual([[], expect.not.stringContaining("is down")]);
    });

    test("goes stale if REST shows a change that the stream has not brought", async () =>
      expect((await waitWithRest(99)).staleFrames()[0].stale_reason).toBe("silent"));
  });

  test("and Binance's quiet trades keep their socket while REST shows no newer one", async () => {
    const { client, mock, clock, lines } = await serveUpstream("binance");
    await client.follow("candles.BINANCE:C1USDT.1m");
    await soon(() => mock.peers[0]?.streams.size).toBe(2);
    mock.lastTrades = [{ T: clock.now() - HOUR }];
    await wait({ mock, clock, hearAll() {} });
    expect(lines.join()).not.toContain("is down");
    mock.lastTrades = [{ T: clock.now() + HOUR }];
    await wait({ mock, clock, hearAll() {} });
    expect(lines.join()).toContain("sends no data");
  });
});

test("Coinbase's snapshot of 5 MB loads at 2 Mbit/s, is asked for once, and the books behind it are stale meanwhile", async () => {
  const { client, mock, clock, book, lines, hearAll } = await open("coinbase");
  const large = await client.subscribe("book.COINBASE:C2-USD.none.5.raw");
  await soon(() => clock.advance(100) ?? mock.held()).toEqual([[1, 2]]);
  await mock.pass(clock, 2000);
  const [peer] = mock.peers;
  const bids = ids(46_000).map((n) => [n, 1]);
  const body = Buffer.from(coinbaseBook("snapshot", "C2-USD", { bids }, peer.nextNumber++));
  const head = Buffer.from([0x81, 127, 0, 0, 0, 0, 0, 0, 0, 0]);
  head.writeUInt32BE(body.length, 6);
  const [frame, asked] = [Buffer.concat([head, body]), peer.requests.length];
  for (let at = 0; at < frame.length; at += 250_000) {
    await new Promise((written) => peer.request.socket.write(frame.subarray(at, at + 250_000), written));
    // The server reads what has come before it answers this.
    await client.ask({ action: "ping" });
    clock.advance(1000);
  }
  await soon(() => large.bids[0]).toEqual([46_000, 1]);
  expect(book.frames.map((frame) => frame.stale_reason)).toContain("lagging");
  await mock.pass(clock, 5000);
  await hearAll();
  expect([large.stale, book.stale, peer.requests.length - asked, mock.connections]).toEqual([false, false, 0, 1]);
  expect(lines.join()).not.toContain("is down");
});
