import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect as dial } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { proxyFor } from "../../src/upstream/proxy.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { makeCertificate } from "../support/certificate.js";
import { scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

// Hosts under `.invalid` have no address, so only the proxy can reach them. It leads every tunnel to loopback.

const PASSWORD = "hush/p@ss";
const DHAN_LOGIN = { DHAN_CLIENT_ID: "1", DHAN_ACCESS_TOKEN: "token" };

async function listening(server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

const join = (socket, port) => socket.pipe(dial(port, "127.0.0.1").on("error", () => socket.destroy())).pipe(socket);

async function startProxy(targetPort, status = 200) {
  const tunnels = [];
  const server = createServer().on("connect", ({ url, headers }, socket) => {
    tunnels.push(url);
    const isLoggedIn = headers["proxy-authorization"] === `Basic ${btoa(`me:${PASSWORD}`)}`;
    socket.write(`HTTP/1.1 ${isLoggedIn ? status : 407} \r\n\r\n`);
    if (isLoggedIn && status === 200) join(socket, targetPort);
    else socket.end();
  });
  return { tunnels, url: `http://me:${encodeURIComponent(PASSWORD)}@127.0.0.1:${await listening(server)}` };
}

async function serve(name, upstream, env) {
  const flags = ["--source", name, "--upstream", upstream, "--pin", UPSTREAMS[name].symbol(1)];
  const cache = name === "dhan" ? ["--cache-dir", scratchFolder()] : [];
  const server = await serveFromCli(["serve", ...flags, ...cache], { env: { ...DHAN_LOGIN, ...env } });
  return { ...server, health: async () => (await server.get("/healthz")).body.sources[0] };
}

test.each([
  ["okx", "ws", "HTTP_PROXY"],
  ["dhan", "ws", "http_proxy"],
  ["okx", "wss", "HTTPS_PROXY"],
])("%s's list and socket go over %s through %s", async (name, scheme, variable) => {
  const mock = await mockUpstream(UPSTREAMS[name], 5);
  let port = Number(new URL(mock.url).port);
  const { certFile, keyFile } = makeCertificate("venue.invalid");
  if (scheme === "wss") {
    const [plainPort, keys] = [port, { cert: readFileSync(certFile), key: readFileSync(keyFile) }];
    port = await listening(
      createTlsServer(keys, (socket) =>
        join(
          socket.on("error", () => {}),
          plainPort,
        ),
      ),
    );
  }
  const proxy = await startProxy(port);
  const server = await serve(name, `${scheme}://venue.invalid:8000`, {
    [variable]: proxy.url,
    NODE_EXTRA_CA_CERTS: certFile,
  });
  const book = await (await connect(server.wsUrl)).subscribe(`book.${UPSTREAMS[name].symbol(1)}.none.5.raw`);
  await soon(mock.held).toEqual([[1]]);
  mock.send(UPSTREAMS[name].book(1, 100, 101));
  await soon(() => book.bids).toEqual([[100, 10]]);
  await soon(async () => (await server.get("/api/instruments")).body.length).toBeGreaterThanOrEqual(5);
  expect([...new Set(proxy.tunnels)]).toEqual(["venue.invalid:8000"]);
});

test("loopback, hosts in NO_PROXY and ALL_PROXY use no proxy", () => {
  const proxy = "proxy.invalid:3128";
  onTestFinished(() => vi.unstubAllEnvs());
  const settings = {
    https_proxy: proxy,
    http_proxy: "",
    HTTP_PROXY: "",
    all_proxy: `socks5://${proxy}`,
    no_proxy: "a.invalid,.b.invalid",
  };
  for (const [name, value] of Object.entries(settings)) vi.stubEnv(name, value);
  const direct = ["127.0.0.2", "localhost", "[::1]", "a.invalid", "x.b.invalid"].map((host) => `wss://${host}`);
  expect([...direct, "ws://c.invalid"].filter(proxyFor)).toEqual([]);
  expect(proxyFor("wss://c.invalid").origin).toBe(`http://${proxy}`);
});

test.each([
  ["refuses the login", async () => (await startProxy(0)).url.replace("me:", "you:"), /407.*through the proxy/],
  ["forbids the host", async () => (await startProxy(0, 403)).url, /403.*through the proxy http:\/\/127/],
  ["is no HTTP proxy", () => "socks5://me:hush@127.0.0.1:1", /HTTPS_PROXY must be/],
  ["is no address", () => "http://me:hush@[", /HTTPS_PROXY must be/],
])("a proxy that %s is named as the cause, without its password", async (_, address, cause) => {
  const server = await serve("okx", "wss://venue.invalid", { HTTPS_PROXY: await address(), DEBUG: "*" });
  await soon(async () => (await server.health()).reason).toMatch(cause);
  await soon(async () => (await server.health()).list_faults?.[0]).toMatch(cause);
  const health = JSON.stringify(await server.health());
  server.child.kill();
  expect(health + (await server.exited).output).not.toMatch(/hush|regional/);
});

test("--upstream-rest moves the list apart from the socket", async () => {
  const [sockets, rest] = [await mockUpstream(UPSTREAMS.okx, 5), await mockUpstream(UPSTREAMS.okx, 5)];
  const addresses = ["--upstream", sockets.url, "--upstream-rest", rest.url.replace("ws", "http")];
  await serveFromCli(["serve", "--source", "okx", ...addresses, "--pin", "OKX:C1-USDT"]);
  await soon(() => [sockets.held(), rest.fetched.length > 0]).toEqual([[[1]], true]);
  expect([sockets.fetched, rest.connections]).toEqual([[], 0]);
});
