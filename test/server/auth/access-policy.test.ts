import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { HeldClock } from "../../support/broker-server.js";
import { makeCertificate } from "../../support/certificate.js";
import { runCli, scratchFile, serveFromCli } from "../../support/cli.js";
import { connect } from "../../support/client.js";
import { ENGINES } from "../../support/engines.js";
import { collect, connectLibrary } from "../../support/library.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";

const KEYS = { apiKeys: ["other", "read-key"], publishKeys: ["publish-key"] };
const CHANNEL = "book.X.none.5.raw";
const BOOK = { symbol: "X", bids: [[1, 2]] };
const DATA_ROUTES = [
  "/api/book?symbol=X",
  "/api/quote?symbol=X",
  "/api/candles?symbol=X",
  "/api/instruments",
  "/metrics",
];
const SOCKETS = ["/ws", "/ws/api/v2", "/openalgo", "/openalgo/flat", "/ingest"];
const bearer = (key) => ({ authorization: `Bearer ${key}` });

/** Unlike `fetch`, it lets the Host header be set. A body makes it a POST. */
async function call({ port }, path, headers = {}, body = undefined, method = body ? "POST" : "GET") {
  const [response] = await once(
    request({ host: "127.0.0.1", port, path, headers, method, agent: false }).end(JSON.stringify(body)),
    "response",
  );
  return response.resume();
}
const statusOf = async (...request) => (await call(...request)).statusCode;
const socketStatus = ({ port }, path, headers) =>
  connect(`ws://127.0.0.1:${port}${path}`, { headers }).then(
    () => 101,
    (error) => Number(/\d+/.exec(error.message)),
  );
const all = (items, ask) => Promise.all(items.map(ask));

describe.each(ENGINES)("on the %s engine", (engine) => {
  const open = async (access) => {
    const clock = new HeldClock();
    return { ...(await startTestServer({ engine, access, clock })), clock };
  };

  test("keys guard every data route, but not the page or the health checks", async () => {
    const server = await open(KEYS);
    for (const [headers, status] of [
      [{}, 401],
      [bearer("publish-key"), 401],
      [bearer("read-key"), 200],
    ]) {
      expect(await all(DATA_ROUTES, (path) => statusOf(server, path, headers))).toEqual(DATA_ROUTES.map(() => status));
    }
    expect(await all(["/", "/page.js", "/healthz", "/readyz"], (path) => statusOf(server, path))).toEqual([
      200, 200, 200, 200,
    ]);
  });

  test.each([
    [
      "/ws",
      { action: "subscribe", channel: CHANNEL, id: 1 },
      (api_key) => ({ action: "authenticate", api_key }),
      /unauthorized/,
      /unauthorized/,
      /"result":\["book/,
    ],
    [
      "/ws/api/v2",
      { method: "public/subscribe", params: { channels: [CHANNEL] } },
      (token) => ({ method: "public/login", params: { token } }),
      /"code":7/,
      /"code":19/,
      /"result":\["book/,
    ],
    [
      "/openalgo",
      { action: "subscribe", symbol: "X", exchange: "CRYPTO" },
      (apikey) => ({ action: "auth", apikey }),
      /NOT_AUTH/,
      /AUTHENTICATION_ERROR/,
      /"success"/,
    ],
    [
      "/openalgo/flat",
      { action: "subscribe", symbols: ["X"] },
      (apikey) => ({ action: "auth", apikey }),
      /NOT_AUTH/,
      /AUTHENTICATION_ERROR/,
      /"success"/,
    ],
  ])(
    "%s serves only after a key, by request or header, and before a deadline",
    async (path, subscribe, login, needed, wrong, served) => {
      const server = await open(KEYS);
      const url = `ws://127.0.0.1:${server.port}${path}`;
      const [client, idler, byHeader] = [
        await connect(url),
        await connect(url),
        await connect(url, { headers: bearer("read-key") }),
      ];
      const answer = async (who, message) => JSON.stringify(await who.ask(message));
      expect(await answer(client, subscribe)).toMatch(needed);
      expect(await answer(client, login("read-ke"))).toMatch(wrong);
      expect(await answer(client, subscribe)).toMatch(needed);
      await client.ask(login("read-key"));
      server.clock.advance(15_000);
      expect((await once(idler.socket, "close"))[0]).toBe(4401);
      for (const who of [client, byHeader]) expect(await answer(who, subscribe)).toMatch(served);
      expect(await socketStatus(server, path, bearer("wrong"))).toBe(401);
    },
  );

  test("only a publish key publishes", async () => {
    const server = await open(KEYS);
    const held = async () => (await server.get("/api/book?symbol=X", { headers: bearer("read-key") })).body.bids;
    expect(await all([{}, bearer("read-key")], (headers) => statusOf(server, "/api/ingest", headers, BOOK))).toEqual([
      401, 401,
    ]);
    const publisher = await connect(server.ingestUrl);
    for (const message of [BOOK, { action: "authenticate", api_key: "read-key" }, BOOK]) {
      expect((await publisher.ask(message)).error.code).toBe("unauthorized");
    }
    expect(await held()).toEqual([]);
    await publisher.ask({ action: "authenticate", api_key: "publish-key" });
    publisher.send(BOOK);
    await soon(held).toEqual([[1, 2]]);
    expect(await statusOf(server, "/api/ingest", bearer("publish-key"), BOOK)).toBe(200);
  });

  test.each([[{ public: true }], [{ apiKeys: ["read-key"] }], [{ trustProxy: true, public: true }]])(
    "with %j and no publish key, nobody publishes",
    async (access) => {
      const server = await open(access);
      expect([
        await statusOf(server, "/api/ingest", bearer("read-key"), BOOK),
        await socketStatus(server, "/ingest"),
      ]).toEqual([403, 403]);
    },
  );

  test("only so many publishers may be waiting to show a key", async () => {
    const server = await open(KEYS);
    for (let count = 0; count < 64; count++) await connect(server.ingestUrl);
    expect([
      await socketStatus(server, "/ingest"),
      await socketStatus(server, "/ingest", bearer("publish-key")),
    ]).toEqual([429, 101]);
  });

  test("wrong keys slow their own address down, and a proxy's word for it counts only if trusted", async () => {
    for (const trustProxy of [true, false]) {
      const server = await open({ ...KEYS, trustProxy });
      const attempt = (key, from) =>
        statusOf(server, "/metrics", { ...bearer(key), "x-forwarded-for": `forged, ${from}` });
      for (let tries = 0; tries < 10; tries++) expect(await attempt("guess", "127.0.0.8")).toBe(401);
      expect([await attempt("read-key", "127.0.0.8"), await attempt("read-key", "127.0.0.9")]).toEqual([
        429,
        trustProxy ? 200 : 429,
      ]);
      server.clock.advance(1000);
      expect(await attempt("read-key", "127.0.0.8")).toBe(200);
    }
  });

  test.each([
    ["another site", { origin: "https://evil.example" }, false],
    ["a look-alike", { origin: "http://localhost.evil.example" }, false],
    ["a sandboxed frame", { origin: "null" }, false],
    ["a name pointed at this machine", { host: "evil.example:3000", origin: "http://evil.example:3000" }, false],
    ["the same with no origin", { host: "evil.example" }, false],
    ["another site's image", { "sec-fetch-site": "cross-site" }, false],
    ["a program", {}, true],
    ["another local port", { origin: "http://localhost:5173" }, true],
    ["a listed site", { origin: "https://desk.example" }, true],
    ["a listed site's own name", { host: "desk.example", origin: "https://desk.example" }, true],
  ])("with no keys, %s (%j) is let in: %s", async (_, headers, isLetIn) => {
    const server = await open({ allowOrigins: ["https://desk.example/"] });
    const statuses = [
      ...(await all(DATA_ROUTES, (path) => statusOf(server, path, headers))),
      await statusOf(server, "/api/ingest", headers, BOOK),
      ...(await all(SOCKETS, (path) => socketStatus(server, path, headers))),
    ];
    expect(new Set(statuses)).toEqual(new Set(isLetIn ? [200, 101] : [403]));
    const preflight = await call(server, "/api/book", headers, undefined, "OPTIONS");
    expect(preflight.headers["access-control-allow-origin"]).toBe(isLetIn ? headers.origin : undefined);
  });

  test("a public server answers to any name, and to other sites only if told", async () => {
    const [plain, shared] = [await open({ public: true }), await open({ public: true, allowOrigins: ["*"] })];
    const from = (server, origin) => socketStatus(server, "/ws", { host: "books.example", origin });
    expect([
      await from(plain, "http://books.example"),
      await from(plain, "http://x.example"),
      await from(shared, "http://x.example"),
    ]).toEqual([101, 403, 101]);
  });

  test("TLS serves the sockets and the routes, with keys that stay unprinted", async () => {
    const { certFile, keyFile } = makeCertificate();
    const env = {
      DEPTHCAST_API_KEYS_FILE: scratchFile("keys", "first-hush,\nsecond-hush\n"),
      DEPTHCAST_LOG_LEVEL: "debug",
    };
    const cli = runCli(["serve", "--engine", engine, "--port", "0", "--tls-cert", certFile, "--tls-key", keyFile], {
      env,
    });
    const [, url] = await cli.printed(/serving (wss:\S+)/);
    const client = await connect(url, { ca: readFileSync(certFile), headers: bearer("second-hush") });
    expect((await client.subscribe("book.KCN/EUR.none.5.raw")).bids).toHaveLength(5);
    await expect(connect(url.replace("wss", "ws"))).rejects.toThrow();
    const watch = (key) =>
      runCli(["watch", "book.SIM:TEA.none.5.raw", "--url", url], {
        env: { NODE_EXTRA_CA_CERTS: certFile, DEPTHCAST_API_KEY: key },
      });
    await watch("first-hush").printed(/live/);
    expect((await watch("").exited).output).toContain("DEPTHCAST_API_KEY");
    cli.child.kill("SIGTERM");
    expect(await cli.exited).toEqual({ code: 0, output: expect.not.stringContaining("hush") });
  });

  test.each([
    [
      ["--host", "0.0.0.0"],
      {},
      "DEPTHCAST_API_KEYS, DEPTHCAST_TOKEN_SECRET or --token-keys, or allow that with --public",
    ],
    [["--host", "0.0.0.0"], { DEPTHCAST_PUBLIC: "false", DEPTHCAST_PUBLISH_KEYS: "p" }, "could read the feed"],
    [["--openalgo-port", "0"], { WEBSOCKET_HOST: "0.0.0.0" }, "could read the feed"],
    [[], { DEPTHCAST_API_KEYS: "k", DEPTHCAST_PUBLISH_KEYS: "k" }, "keys of their own"],
    [[], { DEPTHCAST_API_KEYS: "," }, "holds no key"],
    [["--trust-proxy"], {}, "Anyone who can reach the proxy"],
    [["--nats", "nats://ab/cd@127.0.0.1:1"], {}, "NATS_TOKEN"],
    [["--tls-cert", "cert.pem"], {}, "both --tls-cert and --tls-key"],
    [["--tls-cert", process.execPath, "--tls-key", "absent"], {}, "TLS key file (ENOENT)"],
  ])("%j with %j does not start", async (flags, env, cause) => {
    const { exited } = runCli(["serve", "--engine", engine, "--port", "0", ...flags], { env });
    expect(await exited).toEqual({ code: 1, output: expect.stringContaining(cause) });
  });
});

test("a key file in the environment beats a key in .env", async () => {
  const cwd = dirname(scratchFile(".env", "DEPTHCAST_API_KEYS=leftover"));
  const server = await serveFromCli(["serve"], { cwd, env: { DEPTHCAST_API_KEYS_FILE: scratchFile("keys", "real") } });
  expect(await all(["leftover", "real"], (key) => statusOf(server, "/metrics", bearer(key)))).toEqual([401, 200]);
});

test("the library sends its key, and reports a wrong one", async () => {
  const server = await serveFromCli(["serve"], { env: { DEPTHCAST_API_KEYS: "right" } });
  const states = ["right", "wrong", undefined].map((apiKey) =>
    collect(connectLibrary(server.wsUrl, { apiKey }).book("KCN/EUR")),
  );
  await soon(() => states.map((seen) => seen.at(-1)?.error?.code ?? seen.at(-1)?.status)).toEqual([
    "live",
    "unauthorized",
    "unauthorized",
  ]);
});
