import { onTestFinished } from "vitest";
import { systemClock } from "../../src/runtime/clock.js";
import { DEFAULT_LIMITS } from "../../src/runtime/limits.js";
import { createLog } from "../../src/runtime/log.js";
import { startServer } from "../../src/server/server.js";
import { PushSource } from "../../src/sources/push/source.js";

/** A server on a free loopback port that stops when the test ends. It takes pushes unless given other sources. */
export async function startTestServer({
  engine = "auto",
  port = 0,
  sources = (environment) => [new PushSource(environment)],
  clock = systemClock,
  log = createLog("silent"),
  ...options
} = {}) {
  const made = sources({ clock, log, limits: { ...DEFAULT_LIMITS, ...options.limits } });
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
  return { ...server, sources: made, ...addressesOf(server.port) };
}

export function addressesOf(port) {
  const httpUrl = `http://127.0.0.1:${port}`;
  const call = async (path, init) => {
    const response = await fetch(httpUrl + path, init);
    return { status: response.status, body: await response.json() };
  };
  return {
    httpUrl,
    wsUrl: `ws://127.0.0.1:${port}/ws`,
    openAlgoUrl: `ws://127.0.0.1:${port}/openalgo`,
    thalexUrl: `ws://127.0.0.1:${port}/ws/api/v2`,
    ingestUrl: `ws://127.0.0.1:${port}/ingest`,
    get: call,
    async metrics() {
      const samples = (await (await fetch(`${httpUrl}/metrics`)).text()).matchAll(/^([^#\s]+) (\S+)$/gm);
      return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
    },
    push: (message) =>
      call("/api/ingest", { method: "POST", body: typeof message === "string" ? message : JSON.stringify(message) }),
  };
}
