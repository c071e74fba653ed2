import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { Recorder } from "../../../src/history/recorder.js";
import { Catalog } from "../../../src/market/instruments/catalog.js";
import { systemClock } from "../../../src/runtime/clock.js";
import { createLog } from "../../../src/runtime/log.js";
import { UPSTREAMS } from "../../mocks/upstreams.js";
import { scratchFolder } from "../../support/cli.js";
import { connect } from "../../support/client.js";
import { DrivenSource } from "../../support/driven-source.js";
import { ENGINES } from "../../support/engines.js";
import { startTestServer } from "../../support/server.js";
import { SteppedClock } from "../../support/stepped-clock.js";
import { bearer, lastingToken, TOKEN_SECRET } from "../../support/tokens.js";

/** X has a book. NSE:SBIN and BSE:SBIN have aliases that look like the other's names. */
function sources(environment) {
  const broker = new DrivenSource("broker");
  for (const symbol of ["BSE:SBIN", "NSE:SBIN", "BSE:TCS", "NSE:INFY"]) broker.catalog.add({ symbol });
  broker.catalog.addAlias("NSE:OLDNAME", "BSE:SBIN");
  broker.catalog.addAlias("BSE:OLDNAME", "NSE:SBIN");
  broker.catalog.findByAlias = (name) => (name === "NSE:500112" ? broker.catalog.find("BSE:SBIN") : undefined);
  // Real venues that hold these lists and never connect. They count as delivering, so that no poll waits for them.
  const venue = (name, symbols) => {
    const source = UPSTREAMS[name.toLowerCase()].create({}, environment);
    source.directory.receive({ catalog: new Catalog(symbols.map((symbol) => ({ symbol, venue: name }))) });
    const want = (feed) => {
      feed.book().reset();
      feed.reviveQuote();
      source.host.commit();
    };
    return Object.assign(source, { start: (host) => Object.assign(source, { host }), want });
  };
  return [broker, venue("KRAKEN", ["BTC/USD", "ETH/EUR"]), venue("THALEX", ["BTC/USD"])];
}

describe.each(ENGINES)("%s", (engine) => {
  async function serve(claims, options) {
    const server = await startTestServer({ engine, sources, access: { tokenSecret: TOKEN_SECRET }, ...options });
    server.sources[0].snapshot(1);
    const auth = bearer(lastingToken(claims));
    const [native, thalex, openAlgo] = await Promise.all(
      [server.wsUrl, server.thalexUrl, server.openAlgoUrl].map((url) => connect(url, auth)),
    );
    const get = (path) => server.get(`/api/${path}`, auth);
    const isOpenTo = {
      native: async (channel) =>
        (await native.ask({ action: "subscribe", id: 1, channel })).error?.code !== "unauthorized",
      async protobuf(channel) {
        const socket = new WebSocket(server.wsUrl, "depthcast.protobuf", auth);
        await once(socket, "open");
        socket.send(JSON.stringify({ action: "subscribe", id: 1, channel }));
        const [reply] = await once(socket, "message");
        socket.terminate();
        return JSON.parse(String(reply)).error?.code !== "unauthorized";
      },
      thalex: async (channel) => isOpenTo.call("public/subscribe", { channels: [channel] }),
      call: async (method, params) => (await thalex.ask({ method, params })).error?.code !== 19,
      async openAlgo(name, mode, depth) {
        const [symbol, exchange = "CRYPTO"] = name.split(/:(?!\d$)/).reverse();
        const { subscriptions } = await openAlgo.ask({ action: "subscribe", symbol, exchange, mode, depth });
        return !subscriptions[0].message?.startsWith("The token");
      },
      http: async (path) => (await get(path)).status !== 403,
    };
    /** The answers to each `[way, ...what]`, in turn, without repeats. */
    async function verdicts(...asks) {
      const found = new Set();
      for (const [way, ...what] of asks) found.add(await isOpenTo[way](...what));
      return [...found];
    }
    return { server, auth, native, thalex, openAlgo, get, verdicts };
  }

  const bookAsks = (view) => ["native", "protobuf", "thalex"].map((way) => [way, `book.${view}`]);
  const everyAsk = (symbol) => [
    ...bookAsks(`${symbol}.none.5.raw`),
    ...[`quote.${symbol}.raw`, `candles.${symbol}.1m`].map((name) => ["native", name]),
    ...[`ticker.${symbol}.raw`, `lwt.${symbol}.raw`, `recent_trades.${symbol}.single`].map((name) => ["thalex", name]),
    ...["book", "ticker", "instrument"].map((method) => ["call", `public/${method}`, { instrument_name: symbol }]),
    ...[1, 2, 3].map((mode) => ["openAlgo", symbol, mode]),
    ...["book?", "quote?", "candles?", "trades?", "book?at=1&", "depth?from=1&", "history?"].map((route) => [
      "http",
      `${route}symbol=${symbol}`,
    ]),
  ];

  test.each([
    [
      ["nse:*"],
      ["NSE:SBIN", "nse:sbin", "BSE:OLDNAME"],
      ["BSE:SBIN", "bse:sbin", "NSE:OLDNAME", "NSE:500112", "BSE:NONE"],
    ],
    [["BTC/USD"], ["BTC/USD", "kraken:btc/usd"], ["THALEX:BTC/USD", "ETH/EUR"]],
    [["KRAKEN:*"], ["ETH/EUR", "KRAKEN:BTC/USD"], ["THALEX:BTC/USD", "X"]],
    [["K*", "T*", "N*S*N"], ["NSE:SBIN"], ["KRAKEN:ETH/EUR", "THALEX:BTC/USD", "NSE:INFY"]],
    [[], [], ["X"]],
  ])("symbols %j bind every dialect and route, under any name", async (symbols, inside, outside) => {
    const { server, verdicts } = await serve({ symbols });
    // Another reader's cached answer must not be handed on.
    await server.get(`/api/book?symbol=${outside[0]}`, bearer(lastingToken()));
    for (const symbol of inside) expect([symbol, await verdicts(...everyAsk(symbol))]).toEqual([symbol, [true]]);
    for (const symbol of outside) expect([symbol, await verdicts(...everyAsk(symbol))]).toEqual([symbol, [false]]);
  });

  test("an edge, which cannot tell what a broker's id stands for, takes none", async () => {
    const { server, verdicts } = await serve({ symbols: ["NSE:*"] });
    server.sources[0].catalog.findByAlias = (symbol) => ({ symbol, isUnresolved: true });
    expect(await verdicts(...everyAsk("NSE:3045"))).toEqual([false]);
    expect(await verdicts(...everyAsk("NSE:SBIN"))).toEqual([true]);
  });

  test("an unlisted name ends once it turns out to be an alias of what the token does not cover", async () => {
    const { clock } = stepped();
    const { server, native } = await serve({ symbols: ["NSE:*"] }, { clock });
    const [edge] = server.sources;
    Object.assign(edge, { acceptsUnknown: true });
    for (const name of ["LATER", "NEW"]) await native.follow(`quote.NSE:${name}.raw`);
    clock.advance(5000);
    await native.ask({ action: "ping" });
    edge.catalog.addAlias("NSE:LATER", "BSE:TCS");
    clock.advance(5000);
    await native.ask({ action: "ping" });
    expect(native.replies.filter(({ error }) => error)).toMatchObject([
      { channel: "quote.NSE:LATER.raw", error: { code: "unauthorized" } },
    ]);
  });

  test("search, lists and suggestions show only what the token covers", async () => {
    const { get, native, thalex } = await serve({ symbols: ["NSE:*", "THALEX:*"] });
    const found = async (query) => (await get(`instruments?${query}`)).body.map(({ symbol }) => symbol);
    expect((await found("")).sort()).toEqual(["NSE:INFY", "NSE:SBIN", "THALEX:BTC/USD"]);
    expect(await found("q=SBIN&limit=1")).toEqual(["NSE:SBIN"]);
    expect([await found("q=NSE:OLDNAME"), await found("q=KRAKEN:")]).toEqual([[], []]);
    const { result } = await thalex.ask({ method: "public/instruments" });
    expect(result.map((row) => row.instrument_name)).toEqual(["NSE:SBIN", "NSE:INFY", "THALEX:BTC/USD"]);
    const hint = async (symbol) =>
      (await native.ask({ action: "subscribe", channel: `quote.${symbol}.1s` })).error.message;
    expect(await hint("NSE:SBI")).toBe("No instrument NSE:SBI. Did you mean NSE:SBIN?");
    expect(await hint("NSE:TCS")).toBe("No instrument NSE:TCS.");
    expect((await get("quote?symbol=NSE:TCS")).body.error.message).toBe("No instrument NSE:TCS.");
    expect(await hint("BSE:TC")).toBe(await hint("BSE:TCS"));
  });

  test("max_depth binds every book, and no grouping reaches past it", async () => {
    const { verdicts } = await serve({ max_depth: 4 });
    const asks = (depth, grouping) => [
      ...bookAsks(`X.${grouping}.${depth}.raw`),
      ...["book?", "book?at=1&", "depth?from=1&"].map((route) => [
        "http",
        `${route}symbol=X&depth=${depth}&grouping=${grouping}`,
      ]),
    ];
    expect(await verdicts(...asks(4, "none"), ["openAlgo", "X", 3, 4], ["native", "quote.X.raw"])).toEqual([true]);
    expect(await verdicts(...asks(5, "none"), ...asks("all", "none"), ...asks(1, "1000"))).toEqual([false]);
    const byDefault = ["book?", "book?at=1&", "depth?from=1&"].map((route) => ["http", `${route}symbol=X`]);
    const fixed = [
      ["openAlgo", "X", 3],
      ["openAlgo", "X:9", 3, 4],
      ["call", "public/book", { instrument_name: "X" }],
    ];
    expect(await verdicts(...byDefault, ...fixed)).toEqual([false]);
  });

  function stepped() {
    return { clock: Object.assign(new SteppedClock(), { defer: setImmediate }) };
  }

  test("min_interval refuses faster channels, and slows those that have no interval to choose", async () => {
    const { clock } = stepped();
    const { server, verdicts, native, thalex, openAlgo } = await serve({ min_interval: 1000 }, { clock });
    const faster = ["raw", "999ms"].flatMap((interval) => [
      ...bookAsks(`X.none.1.${interval}`),
      ["native", `quote.X.${interval}`],
      ["thalex", `ticker.X.${interval}`],
      ["thalex", `lwt.X.${interval}`],
    ]);
    expect(await verdicts(...faster)).toEqual([false]);
    const slowed = [
      ["native", "candles.X.1s"],
      ["thalex", "recent_trades.X.single"],
      ["openAlgo", "X", 1],
    ];
    expect(await verdicts(...slowed, ["native", "book.X.none.1.1001ms"])).toEqual([true]);
    const counts = async () => {
      await Promise.all([native, thalex, openAlgo].map((client) => client.ask({ action: "ping" })));
      return [native, thalex, openAlgo].map(({ texts, replies }) => texts.length - replies.length);
    };
    // The first trade makes the quote live, which is sent at once.
    server.sources[0].trade(1);
    clock.advance(2000);
    const before = await counts();
    for (let step = 1; step <= 20; step++) {
      server.sources[0].send((feed) =>
        feed.trade({ price: 100 + step, amount: 1, side: "buy", time: clock.now() / 1000 }),
      );
      clock.advance(100);
    }
    // Two ticks of each, and one of the book, whose interval is served as 2 s.
    expect((await counts()).map((count, index) => count - before[index])).toEqual([3, 2, 2]);
  });

  test("neither polling nor subscribing again gets round min_interval", async () => {
    const { clock } = stepped();
    const claims = { sub: "desk", min_interval: 1000 };
    const { server, verdicts, native } = await serve(claims, { clock });
    const polls = (symbol, more) => [
      ...["book", "quote", "candles", "trades"].map((route) => ["http", `${route}?symbol=${symbol}${more}`]),
      ["http", `depth?from=1&symbol=${symbol}`],
      ["call", "public/ticker", { instrument_name: symbol }],
    ];
    expect(await verdicts(...polls("BTC/USD", ""))).toEqual([true]);
    clock.advance(999);
    expect(await verdicts(...polls("kraken:btc/usd", "&depth=3"), ["http", "book?at=1&symbol=BTC/USD"])).toEqual([
      false,
    ]);
    const status = async (more) =>
      (await server.get("/api/book?symbol=BTC/USD", bearer(lastingToken({ ...claims, ...more })))).status;
    expect([await status({ jti: "another token" }), await status({ sub: "another holder" })]).toEqual([403, 200]);
    clock.advance(1);
    expect(await verdicts(...polls("BTC/USD", ""))).toEqual([true]);

    const channel = "book.X.none.1.1s";
    await native.subscribe(channel);
    native.send({ action: "unsubscribe", channel });
    const again = native.track(channel);
    await native.ask({ action: "subscribe", id: 1, channel });
    clock.advance(999);
    await native.ask({ action: "ping" });
    expect(again.frames).toEqual([]);
    clock.advance(1);
    await native.until(() => again.frames.length === 1);
  });

  test("max_subscriptions binds every dialect, and the instruments that are polled", async () => {
    const { clock } = stepped();
    const { verdicts, native } = await serve({ max_subscriptions: 1 }, { clock });
    const asks = (symbol) => [
      ["native", `quote.${symbol}.1s`],
      ["thalex", `lwt.${symbol}.1s`],
      ["openAlgo", symbol, 1],
      ["http", `quote?symbol=${symbol}`],
    ];
    expect(await verdicts(...asks("X"), ...asks("X"))).toEqual([true]);
    expect(await verdicts(...asks("NSE:SBIN"))).toEqual([false]);
    native.send({ action: "unsubscribe", channel: "quote.X.1s" });
    clock.advance(15_000);
    expect(await verdicts(["native", "quote.NSE:SBIN.1s"], ["http", "quote?symbol=NSE:SBIN"])).toEqual([true]);
  });

  test.each([true, false, undefined])("history: %s", async (history) => {
    const recorder = new Recorder(scratchFolder(), { clock: systemClock, log: createLog("silent") });
    const { verdicts, get } = await serve({ history }, { sinks: [recorder] });
    const past = [
      "book?at=1",
      "book?%61t=1",
      "depth?from=1",
      "history?",
      "trades?from=1",
      "trades?to=9",
      "trades?cursor=m0-1",
      "candles?from=1",
      "candles?to=9",
    ];
    expect(await verdicts(...past.map((route) => ["http", `${route}&symbol=X`]))).toEqual([history !== false]);
    for (const route of ["book", "candles", "trades"]) expect((await get(`${route}?symbol=X`)).status).not.toBe(403);
  });

  test("only a token without limits reads the metrics", async () => {
    const { server } = await serve({});
    const status = async (claims) => (await fetch(`${server.httpUrl}/metrics`, bearer(lastingToken(claims)))).status;
    const limits = [
      { symbols: ["X"] },
      { max_depth: 5 },
      { min_interval: 10 },
      { max_subscriptions: 9 },
      { history: false },
    ];
    expect(await Promise.all([{ sub: "ops" }, ...limits].map(status))).toEqual([200, 403, 403, 403, 403, 403]);
  });
});
