import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:https";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { systemClock } from "../../src/runtime/clock.js";
import { DEFAULT_LIMITS } from "../../src/runtime/limits.js";
import { createLog } from "../../src/runtime/log.js";
import { startServer } from "../../src/server/server.js";
import { PushSource } from "../../src/sources/push/source.js";
import { withSharedNames } from "../../src/sources/venues/shared-names.js";

/** A server on a free loopback port that stops when the test ends. It takes pushes unless given other sources. */
export async function startTestServer({
  engine = "auto",
  port = 0,
  sources = (environment) => [new PushSource(environment)],
  clock = systemClock,
  log = createLog("silent"),
  ...options
} = {}) {
  const made = withSharedNames(sources({ clock, log, limits: { ...DEFAULT_LIMITS, ...options.limits } }), clock);
  const server = await startServer({
    host: "127.0.0.1",
    port,
    engine,
    sources: made,
    clock,
    log,
    ...options,
  });
  onTestFinished(() => server.stop());
  return { ...server, sources: made, ...addressesOf(server.port, options.tls && readFileSync(options.tls.certFile)) };
}

/** The built-in `fetch` cannot be given a certificate to trust. */
const fetchTrusting =
  (ca) =>
  async (url, { body, ...init } = {}) => {
    const [response] = await once(request(url, { ...init, ca }).end(body), "response");
    return new Response(await buffer(response), { status: response.statusCode });
  };

/** `ca` is the certificate of a server that speaks TLS. */
export function addressesOf(port, ca) {
  const httpUrl = `${ca ? "https" : "http"}://127.0.0.1:${port}`;
  const socketUrl = httpUrl.replace("http", "ws");
  const load = ca ? fetchTrusting(ca) : fetch;
  const call = async (path, init) => {
    const response = await load(httpUrl + path, init);
    return { status: response.status, body: await response.json() };
  };
  return {
    httpUrl,
    wsUrl: `${socketUrl}/ws`,
    openAlgoUrl: `${socketUrl}/openalgo`,
    thalexUrl: `${socketUrl}/ws/api/v2`,
    ingestUrl: `${socketUrl}/ingest`,
    get: call,
    async metrics() {
      const samples = (await (await load(`${httpUrl}/metrics`)).text()).matchAll(/^([^#\s]+) (\S+)$/gm);
      return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
    },
    push: (message) =>
      call("/api/ingest", { method: "POST", body: typeof message === "string" ? message : JSON.stringify(message) }),
  };
}
