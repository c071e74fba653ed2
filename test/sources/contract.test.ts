import { describe, expect, test } from "vitest";
import { LAST_PRICE } from "../mocks/last-price.js";
import { playback } from "../mocks/playback.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { ids } from "../support/dhan-list.js";
import { randomIntegers, spoil } from "../support/random.js";
import { soon } from "../support/soon.js";
import { checkUpstream, mockUpstream, serveUpstream } from "../support/upstream-rig.js";

// What every source that dials an upstream must do. `zeromq.test.ts` has the cases that apply to a socket that listens.

function waitOutSilence({ clock, server }) {
  for (let ms = 0; ms < 20_000 && server.sources[0].status().state === "live"; ms += 250) clock.advance(250);
}

describe.each(Object.keys(UPSTREAMS))("%s", (name) => {
  const channel = (n) => `book.${UPSTREAMS[name].symbol(n)}.none.5.raw`;

  /** With instrument 1 subscribed and live. */
  async function open() {
    const rig = await serveUpstream(name);
    const { client, mock, upstream, clock } = rig;
    const book = await client.subscribe(channel(1));
    async function deliver(bid) {
      await soon(() => {
        if (mock.peers.length === 0) clock.advance(1000);
        return mock.held().flat();
      }).toContain(1);
      mock.send(upstream.book(1, bid, bid + 1));
      await client.until(() => !book.stale && book.bids[0]?.[0] === bid);
      expect([book.bids, book.asks]).toEqual([[[bid, 10]], [[bid + 1, 20]]]);
    }
    expect(book.stale).toBe(true);
    await deliver(100);
    return { ...rig, book, deliver };
  }

  async function expectNoSecret({ server, lines, client }) {
    const pages = await Promise.all(
      ["healthz", "readyz", "metrics"].map(async (path) => (await fetch(`${server.httpUrl}/${path}`)).text()),
    );
    expect([...pages, ...lines, ...client.texts].join()).not.toMatch(/hush|e30\./);
  }

  test("subscribes, delivers, and unsubscribes only what nobody wants", async () => {
    const { client, mock, clock, health, deliver } = await open();
    // Requests are paced, so time may have to pass.
    const heldLater = () => clock.advance(50) ?? mock.held();
    await client.subscribe(channel(2));
    await soon(heldLater).toEqual([[1, 2]]);
    expect((await health()).state).toBe("live");
    await client.ask({ action: "unsubscribe", channel: channel(2), id: 1 });
    clock.advance(5000);
    await soon(heldLater).toEqual([[1]]);
    await deliver(90);
  });

  test.each([
    ["drops", ({ mock }) => mock.peers.at(-1).socket.terminate(), /1006/, "disconnected"],
    ["goes mute", waitOutSilence, /nothing heard/, "silent"],
  ])("goes stale when the link %s, and subscribes again", async (_, fail, reason, staleReason) => {
    const rig = await open();
    fail(rig);
    await rig.client.until(() => rig.book.stale);
    expect(rig.book.frames.at(-1).stale_reason).toBe(staleReason);
    await soon(rig.mock.held).toEqual([]);
    expect([rig.book.bids, await rig.health()]).toMatchObject([
      [[100, 10]],
      { state: "down", reason: expect.stringMatching(reason) },
    ]);
    await rig.deliver(90);
    await expectNoSecret(rig);
  });

  describe("the quote's last price", () => {
    const { state, trade = state, aside, isUndated } = LAST_PRICE[name];

    /** With a live quote whose last trade was at 5000, ten seconds ago. */
    async function openQuote() {
      const rig = await open();
      const { client, mock, upstream, clock } = rig;
      const quote = await client.follow(`quote.${upstream.symbol(1)}.raw`);
      const tradedAt = Math.floor(clock.now() / 1000) - 10;
      /** Sends frames once the paced subscriptions have gone out, and gives the quote as the server then holds it. */
      async function send(...frames) {
        await mock.pass(clock, 3000);
        const peer = mock.asides.at(-1) ?? mock.peers.at(-1);
        for (const frame of frames) peer.send(frame);
        await mock.settled(peer);
        return (await rig.server.get(`/api/quote?symbol=${upstream.symbol(1)}`)).body;
      }
      const before = await send(state(5000, tradedAt), trade(5000, tradedAt));
      expect([before.last_price, before.last_time, before.stale]).toEqual([5000, tradedAt, undefined]);
      return { ...rig, quote, tradedAt, send };
    }

    test("is never live with a price from before a drop", async () => {
      const { client, mock, clock, quote, tradedAt, send } = await openQuote();
      for (const { socket } of [...mock.peers, ...mock.asides]) socket.terminate();
      await client.until(() => quote.frames.at(-1).stale);
      const sinceDrop = quote.frames.length;
      await soon(() => mock.peers.length + mock.asides.length).toBe(0);
      await soon(() => mock.held().flat().length || clock.advance(250)).toBe(1);
      if (aside) await send(aside);
      const after = await send(state(6000, tradedAt + 5));
      expect([after.last_price, after.stale]).toEqual([6000, undefined]);
      await client.until(() => quote.frames.at(-1).notification.last_price === 6000);
      const live = quote.frames.slice(sinceDrop).filter(({ stale }) => !stale);
      expect([...new Set(live.map(({ notification }) => notification.last_price))]).toEqual([6000]);
    });

    test("follows whichever is newer of the last trade and the upstream's statement", async () => {
      const { tradedAt, send } = await openQuote();
      expect(await send(state(4000, tradedAt - 1))).toMatchObject({ last_price: 5000, last_time: tradedAt });
      expect(await send(state(6000, tradedAt + 2))).toMatchObject({ last_price: isUndated ? 5000 : 6000 });
      expect(await send(trade(7000, tradedAt + 3))).toMatchObject({ last_price: 7000, last_time: tradedAt + 3 });
    });
  });

  test("asks again for a book that never came, and says so until it does", async () => {
    const { client, mock, clock, upstream, health } = await serveUpstream(name);
    // Into India's trading hours.
    clock.jump(7 * 3_600_000);
    const book = await client.subscribe(channel(1));
    await soon(mock.held).toEqual([[1]]);
    // As if the request had been dropped.
    mock.peers.at(-1).held.clear();
    await mock.pass(clock, 10_000);
    expect([mock.held(), await health()]).toMatchObject([
      [[1]],
      { state: "live", reason: expect.stringContaining("asking again") },
    ]);
    mock.send(upstream.book(1, 100, 101));
    await client.until(() => !book.stale);
  });

  test("reports a refused login, holds back, and gets in later", async () => {
    const rig = await open();
    const { mock, clock, health, login } = rig;
    mock.isRefusing = true;
    mock.peers.at(-1).socket.terminate();
    await rig.client.until(() => rig.book.stale);
    clock.advance(750);
    await soon(health).toMatchObject({ state: "refused" });
    await soon(() => mock.peers).toEqual([]);
    mock.isRefusing = false;
    clock.advance(50_000);
    expect([(await health()).state, mock.peers]).toEqual(["refused", []]);
    await expectNoSecret(rig);
    login.secret = "hush-2";
    await rig.deliver(90);
  });

  test("counts garbage, shows none of it, and strikes secrets out of the upstream's complaints", async () => {
    const rig = await open();
    const { mock, upstream, book, health } = rig;
    const whole = upstream.book(1, 50, 51);
    const complaint = upstream.complaint?.(`${"x".repeat(40)} ${name === "openalgo" ? "hush-1k" : "hush-1"}`);
    for (const frame of [
      complaint,
      whole.slice(0, -9),
      "<html>",
      Buffer.from("ffffffffffffffffffffffffffffffff", "hex"),
    ].filter(Boolean)) {
      mock.send(frame);
      await mock.settled();
      await rig.deliver(book.bids[0][0] + 1);
    }
    expect((await health()).decode_errors).toBeGreaterThanOrEqual(2);
    expect(
      book.frames.flatMap(({ notification }) => notification.bid_changes).filter(([price]) => price < 100),
    ).toEqual([]);
    await expectNoSecret(rig);
  });

  test("survives 400 spoilt frames with its promise kept", async () => {
    const rig = await open();
    const { mock, upstream, client, clock } = rig;
    await Promise.all([
      client.follow(`quote.${upstream.symbol(1)}.raw`),
      client.follow(`candles.${upstream.symbol(1)}.1s`),
    ]);
    const heldAfterWaiting = () => mock.held().length || clock.advance(mock.peers.length === 0 ? 5000 : 100);
    const random = randomIntegers(8);
    // Spoilt amounts may have more decimals than the checking client can add up.
    client.track(channel(1)).apply = () => {};
    for (let round = 0; round < 400; round++) {
      await soon(heldAfterWaiting).toBe(1);
      mock.send(spoil(upstream.book(1, 100 + (round % 7), 200), random));
      await mock.settled();
      // A source that reconnects after garbage soon waits half a minute each time, so go straight to that moment.
      const [, seconds = 0] = /Trying again in (\d+) s/.exec(rig.lines.at(-1)) ?? [];
      if (mock.peers.length === 0) clock.advance(seconds * 1000);
    }
    waitOutSilence(rig);
    await soon(mock.held).toEqual([]);
    await client.ask({ action: "unsubscribe", channel: channel(1), id: 1 });
    const book = await client.subscribe(channel(1).replace(".5.", ".4."));
    await soon(heldAfterWaiting).toBe(1);
    mock.send(upstream.book(1, 70, 71));
    await soon(() => [book.stale, book.bids]).toEqual([false, [[70, 10]]]);
    expect(rig.lines.filter((line) => JSON.parse(line).level >= 50)).toEqual([]);
  });

  test("puts no more on a connection than the upstream allows", async () => {
    const count = UPSTREAMS[name].perConnection + 1;
    const { client, mock, clock } = await serveUpstream(name, { count });
    client.send({ action: "subscribe", channels: ids(count).map(channel), id: 1 });
    await client.until(() => client.replies.at(-1)?.result);
    const { result } = client.replies.pop();
    // Requests are paced, so time must pass for the last of them.
    await soon(() => {
      if (mock.held().length > 0) clock.advance(100);
      return mock.held().flat().length;
    }).toBe(result.length);
    expect(Math.max(...mock.held().map(({ length }) => length))).toBeLessThan(count);
    expect(mock.breaches ?? []).toEqual([]);
    expect(client.replies.map(({ error }) => error.code)).toEqual(Array(count - result.length).fill("limit_exceeded"));
  });

  test("passes `check`, whose capture holds no secret and plays back to the same book", async () => {
    const upstream = UPSTREAMS[name];
    const check = checkUpstream(name, await mockUpstream(upstream, 5));
    await check.deliver(upstream.book(1, 90, 91), upstream.book(1, 100, 101));
    const report = await check.finish();
    // The mocks' frames carry no true time.
    const { clock: _, ...steps } = report;
    expect(Object.values(steps).filter((line) => !/^(passed|skipped)/.test(line))).toEqual([]);
    expect(report.depth).toMatch(/^passed: .* 1 bid and 1 ask.* 100 \/ 101$/);
    expect(JSON.stringify(report) + check.capture()).not.toMatch(/hush|e30\./);

    const again = checkUpstream(name, await mockUpstream({ ...playback(check.capture()), rest: upstream.rest }, 5));
    await soon(() => again.traffic.frameCount).toBe(check.traffic.frameCount);
    expect(await again.finish()).toMatchObject({ depth: report.depth, decoding: report.decoding });
  });

  test("fails `check` when it is turned away, and when its feed is dead", async () => {
    const refusing = Object.assign(await mockUpstream(UPSTREAMS[name], 5), { isRefusing: true });
    const refused = checkUpstream(name, refusing);
    await soon(() => refused.traffic.hasFailed).toBe(true);
    const step = refused.traffic.sockets[0].secrets.length > 0 ? "login" : "connection";
    expect(Object.entries(await refused.finish()).at(-1)).toEqual([step, expect.stringMatching(/^failed: .* → /)]);

    const dead = checkUpstream(name, await mockUpstream(UPSTREAMS[name], 5));
    await dead.deliver();
    expect((await dead.finish())["first book"]).toMatch(/^failed: .*market is open → .*feed is dead/);
  });

  test("names a regional block in the log, `/healthz` and `check`", async () => {
    const { mock, client, book, clock, health, lines } = await open();
    mock.blockStatus = 451;
    mock.peers.at(-1).socket.terminate();
    await client.until(() => book.stale);
    clock.advance(750);
    await soon(health).toMatchObject({ state: "refused", reason: expect.stringContaining("451, a regional block") });
    expect(lines.join()).toContain("451, a regional block");

    const check = checkUpstream(name, mock);
    await soon(() => check.traffic.hasFailed).toBe(true);
    expect((await check.finish()).connection).toMatch(/^failed: .*451, a regional block → .*region/);
  });

  test("keeps to the user's tighter limits", async () => {
    const { client, mock } = await serveUpstream(name, { maxSymbolsPerWebsocket: 2, maxWebsocketConnections: 1 });
    const { error, channel: refused } = await client.ask({ action: "subscribe", channels: ids(3).map(channel) });
    expect([error.code, refused]).toEqual(["limit_exceeded", channel(3)]);
    await soon(mock.held).toEqual([[1, 2]]);
  });
});
