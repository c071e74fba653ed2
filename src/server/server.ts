import { lookup } from "node:dns/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Hub } from "../channels/hub.js";
import { Pins } from "../channels/pins.js";
import type { Sink } from "../market/contracts/sink.js";
import type { Source } from "../market/contracts/source.js";
import { messageOf } from "../market/errors.js";
import { Market } from "../market/market.js";
import { type Clock, every } from "../runtime/clock.js";
import { DEFAULT_LIMITS, type Limits } from "../runtime/limits.js";
import type { Log } from "../runtime/log.js";
import { PAUSE_CHECK_MS, PauseDetector } from "../runtime/pause-detector.js";
import { type AccessOptions, AccessPolicy } from "./auth/access-policy.js";
import { FileReloader } from "./auth/file-reloader.js";
import { KeyStore } from "./auth/key-store.js";
import { readCertificate } from "./auth/tls-certificate.js";
import type { Engine, Listener, Tls } from "./engines/engine.js";
import { type EngineChoice, selectEngine } from "./engines/select-engine.js";
import { healthRoutes } from "./http/health-routes.js";
import { historyService } from "./http/history-service.js";
import { metricsRoute } from "./http/metrics-route.js";
import { Router } from "./http/router.js";
import { type SourceStarts, startSources } from "./start-sources.js";
import { ConnectionRegistry } from "./ws/connection-registry.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 3000;

/** How long clients get to take their last frames when the server stops. */
const SHUTDOWN_GRACE_MS = 1000;
const RETRY_SOURCES_MS = 5000;
/** The longest that the port stays shut while lists of instruments load. */
const LIST_WAIT_MS = 3000;

export interface Address {
  host: string;
  port: number;
}

export interface ServerOptions extends Address {
  engine: EngineChoice;
  sources: Source[];
  sinks?: Sink[];
  /** Symbols and patterns to keep subscribed whether or not a client wants them. */
  pinned?: string[];
  /** Levels a side to hold of them. By default they come from the shallowest feed. */
  pinDepth?: number;
  /** A second listener that speaks OpenAlgo on every path. */
  openAlgo?: Address;
  access?: AccessOptions;
  limits?: Partial<Limits>;
  tls?: Tls;
  reusePort?: boolean;
  clock: Clock;
  log: Log;
}

export interface RunningServer {
  port: number;
  /** The address of the WebSocket at `/ws`. */
  url: string;
  pageUrl: string;
  openAlgoUrl: string | undefined;
  engine: Engine;
  /** Settles when every list has loaded, which may be after the port has opened. Stop the server if it rejects. */
  started: Promise<void>;
  /** Reads the keys and the certificate again. If one is invalid, it logs why and keeps the old one. */
  reload(): void;
  /** Call before a planned stop. The server goes on serving until its edges have moved, for a few seconds at most. */
  handOver(): Promise<void>;
  stop(): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { sources, sinks = [], tls, reusePort = false, clock, log } = options;
  const engine = selectEngine(options.engine);
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const keyStore = new KeyStore(options.access ?? {}, clock, log);
  const reloaders = [new FileReloader("the keys", keyStore.files, log, reloadKeys)];
  if (tls) reloaders.push(new FileReloader("the TLS certificate", [tls.certFile, tls.keyFile], log, reloadTls));
  for (const reloader of reloaders) await reloader.mark();
  if (tls) readCertificate(tls);
  // Check addresses and access first, as a source may take a minute to load its instruments.
  const addresses = await Promise.all(
    [options, ...(options.openAlgo ? [options.openAlgo] : [])].map(async ({ host, port }) => {
      const { address: ip } = await lookup(host).catch((error) => throwListenError(host, port, error));
      return { host, port, ip, access: new AccessPolicy(options.access ?? {}, ip, keyStore) };
    }),
  );

  const market = new Market(sources, clock);
  const hub = new Hub(market, clock, limits);
  const connections = new ConnectionRegistry(hub, limits, clock, log);
  const metrics = metricsRoute(connections, sinks);
  const stopRetrying = every(clock, RETRY_SOURCES_MS, () => market.retrySources());
  market.pauses = new PauseDetector(clock, log);
  const stopCheckingPause = every(clock, PAUSE_CHECK_MS, () => market.checkPause());
  const pins = options.pinned?.length ? new Pins(market, options.pinned, options.pinDepth ?? 1, log) : undefined;
  const history = () => sinks.find((sink) => sink.history)?.history;
  const running: (Source | Sink)[] = [];
  const listeners: Listener[] = [];
  let started: Promise<void>;
  let stopped: Promise<void> | undefined;

  function reloadKeys(): void {
    keyStore.load();
    connections.checkCredentials();
  }

  function reloadTls(): void {
    if (tls) readCertificate(tls);
    for (const listener of listeners) listener.reloadTls();
  }

  async function stop(): Promise<void> {
    stopRetrying();
    stopCheckingPause();
    pins?.stop();
    for (const reloader of reloaders) reloader.stop();
    keyStore.stop();
    hub.stop();
    const waiting = new AbortController();
    await Promise.race([connections.stop(), sleep(SHUTDOWN_GRACE_MS, undefined, waiting).catch(() => {})]);
    waiting.abort();
    for (const listener of listeners) await listener.close();
    // Sinks stop before sources, and must have seen every push that was received.
    for (const { intake } of market.sources) intake?.finish();
    for (const part of running) await part.stop();
    hub.stop();
  }

  async function finishStart({ required, all }: SourceStarts): Promise<void> {
    await required;
    for (const sink of sinks) if (!stopped) await sink.open?.(market, historyService(hub, history(), log));
    await all;
    if (!stopped) await pins?.requireAnyKnown();
  }

  try {
    keyStore.start(() => connections.checkCredentials());
    for (const sink of sinks) {
      await sink.attach?.(market);
      running.push(sink);
    }
    const starts = startSources(market, (source) => running.push(source));
    await starts.withoutLists;
    started = finishStart(starts);
    await new Promise<void>((resolve, reject) => {
      const cancel = clock.after(LIST_WAIT_MS, resolve);
      started.then(resolve, reject).finally(cancel);
    });
    pins?.start();
    const health = healthRoutes(connections, sinks, pins, engine.name);
    for (const [index, { ip, port, access }] of addresses.entries()) {
      const socketPath = index === 0 ? undefined : "/openalgo";
      const router = new Router({ access, connections, history: history(), health, metrics, socketPath });
      const listening = engine.listen({ host: ip, port, tls, reusePort, limits }, router);
      listeners.push(await listening.catch((error) => throwListenError(ip, port, error)));
    }
  } catch (error) {
    stopped = stop();
    await stopped;
    throw error;
  }
  for (const reloader of reloaders) reloader.pollSoon();
  const reload = () => {
    for (const reloader of reloaders) reloader.reload();
  };
  const handOver = async () => void (await Promise.all(sinks.map((sink) => sink.handOver?.())));
  const [main, openAlgo] = addresses.map(
    ({ host }, index) => `${tls ? "s" : ""}://${host.includes(":") ? `[${host}]` : host}:${listeners[index].port}`,
  );
  const urls = { url: `ws${main}/ws`, pageUrl: `http${main}/`, openAlgoUrl: openAlgo && `ws${openAlgo}` };
  return { port: listeners[0].port, ...urls, engine, started, reload, handOver, stop: () => (stopped ??= stop()) };
}

const LISTEN_ERRORS: Record<string, string> = {
  EADDRINUSE: "the port is already in use. Stop the other program or choose another port",
  EACCES: "this user may not open that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

/** Throws the system error again, in words that say what to do about it. */
function throwListenError(host: string, port: number, error: unknown): never {
  const cause = LISTEN_ERRORS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
  throw new Error(`Cannot listen on ${host}:${port}: ${cause}.`);
}
