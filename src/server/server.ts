import { setTimeout as sleep } from "node:timers/promises";
import { Hub } from "../channels/hub.js";
import { QUOTE_VIEW } from "../channels/view-channel.js";
import type { Sink } from "../market/contracts/sink.js";
import type { Source } from "../market/contracts/source.js";
import { Market } from "../market/market.js";
import { type Clock, every } from "../runtime/clock.js";
import { DEFAULT_LIMITS, type Limits } from "../runtime/limits.js";
import type { Log } from "../runtime/log.js";
import { Access, type AccessOptions } from "./auth/access.js";
import { Keyring } from "./auth/keyring.js";
import { Reloader } from "./auth/reloader.js";
import type { Engine, Listener, Tls } from "./engines/engine.js";
import { type EngineChoice, selectEngine } from "./engines/select.js";
import { health } from "./http/health.js";
import { Router } from "./http/routes.js";
import { type Address, checkTls, ipOf, listen } from "./listen.js";
import { metricsRoute } from "./metrics.js";
import { Connections } from "./ws/connections.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 3000;

/** How long clients get to take their last frames when the server stops. */
const GOODBYE_MS = 1000;
const SEEK_MS = 5000;

export interface ServerOptions extends Address {
  engine: EngineChoice;
  sources: Source[];
  sinks?: Sink[];
  /** Symbols to keep subscribed whether or not a client wants them. */
  pinned?: string[];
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
  /** Of `/ws`. */
  url: string;
  pageUrl: string;
  openAlgoUrl: string | undefined;
  engine: Engine;
  /** Reads the keys and the certificate again. What is unfit is logged, and the old stays. */
  reload(): void;
  stop(): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { sources, sinks = [], tls, reusePort = false, clock, log } = options;
  const engine = selectEngine(options.engine);
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const keyring = new Keyring(options.access ?? {}, clock);
  const keyReloader = new Reloader("the keys", keyring.files, log);
  const tlsReloader = tls && new Reloader("the TLS certificate", [tls.certFile, tls.keyFile], log);
  const reloaders = tlsReloader ? [keyReloader, tlsReloader] : [keyReloader];
  for (const reloader of reloaders) await reloader.mark();
  if (tls) checkTls(tls);
  // Check addresses and access first, as a source may take a minute to load its instruments.
  const addresses = await Promise.all(
    [options, ...(options.openAlgo ? [options.openAlgo] : [])].map(async ({ host, port }) => {
      const ip = await ipOf({ host, port });
      return { host, port, ip, access: new Access(options.access ?? {}, ip, keyring) };
    }),
  );

  const market = new Market(sources, clock);
  const hub = new Hub(market, clock, limits);
  const connections = new Connections(hub, limits, clock, log);
  const metrics = metricsRoute(connections, sinks);
  const stopSeeking = every(clock, SEEK_MS, () => market.seekSources());
  const started: (Source | Sink)[] = [];
  const listeners: Listener[] = [];
  let stopped: Promise<void> | undefined;

  async function stop(): Promise<void> {
    stopSeeking();
    for (const reloader of reloaders) reloader.stop();
    hub.stop();
    const waiting = new AbortController();
    await Promise.race([connections.stop(), sleep(GOODBYE_MS, undefined, waiting).catch(() => {})]);
    waiting.abort();
    for (const listener of listeners) await listener.close();
    for (const part of started) await part.stop();
    hub.stop();
  }

  try {
    for (const sink of sinks) {
      await sink.attach?.(market);
      started.push(sink);
    }
    for (const source of sources) {
      await source.start(market.hostFor(source));
      started.push(source);
    }
    for (const symbol of options.pinned ?? []) {
      const refused = ({ message }: Error) => log.warn(`${symbol} is no longer pinned: ${message}`);
      market.listing(symbol).watch({ demand: QUOTE_VIEW.demand, changed() {}, refused });
    }
    for (const sink of sinks) await sink.open?.(market);
    for (const [index, { ip, port, access }] of addresses.entries()) {
      const socketPath = index === 0 ? undefined : "/openalgo";
      const router = new Router({
        access,
        connections,
        history: sinks.find((sink) => sink.history)?.history,
        health: () => health(market, sinks, engine.name),
        metrics,
        socketPath,
      });
      listeners.push(await listen(engine, { host: ip, port, tls, reusePort, limits }, router));
    }
  } catch (error) {
    await stop();
    throw error;
  }
  keyReloader.start(() => {
    keyring.load();
    connections.checkPasses();
  });
  if (tls) {
    tlsReloader?.start(() => {
      checkTls(tls);
      for (const listener of listeners) listener.reloadTls();
    });
  }
  const reload = () => {
    for (const reloader of reloaders) reloader.reload();
  };
  const [main, openAlgo] = addresses.map(
    ({ host }, index) => `${tls ? "s" : ""}://${host.includes(":") ? `[${host}]` : host}:${listeners[index].port}`,
  );
  const urls = { url: `ws${main}/ws`, pageUrl: `http${main}/`, openAlgoUrl: openAlgo && `ws${openAlgo}` };
  return { port: listeners[0].port, ...urls, engine, reload, stop: () => (stopped ??= stop()) };
}
