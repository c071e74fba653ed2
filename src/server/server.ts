import { lookup } from "node:dns/promises";
import { Hub } from "../channels/hub.js";
import { QUOTE_DEMAND } from "../channels/quote-channel.js";
import { Market } from "../market/market.js";
import { messageOf } from "../market/refusal.js";
import type { Source } from "../market/source.js";
import type { Clock } from "../runtime/clock.js";
import type { Log } from "../runtime/log.js";
import type { Connection } from "./connection.js";
import type { Application, Engine, Listener } from "./engines/engine.js";
import { type EngineChoice, selectEngine } from "./engines/select.js";
import { bookView, candlesView, quoteView } from "./polled-views.js";
import { PolledRoute } from "./polling.js";
import { createApplication } from "./routes.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 3000;

export interface ServerOptions {
  host: string;
  port: number;
  engine: EngineChoice;
  sources: Source[];
  /** Symbols to keep subscribed whether or not a client wants them. */
  pinned?: string[];
  clock: Clock;
  log: Log;
}

export interface RunningServer {
  port: number;
  /** Host and port, as a URL holds them. */
  authority: string;
  engine: Engine;
  stop(): Promise<void>;
}

export async function startServer({
  host,
  port,
  sources,
  clock,
  log,
  ...options
}: ServerOptions): Promise<RunningServer> {
  const engine = selectEngine(options.engine);
  const market = new Market(sources);
  const hub = new Hub(market, clock);
  const polled = {
    "/api/book": new PolledRoute(bookView, market, clock),
    "/api/quote": new PolledRoute(quoteView, market, clock),
    "/api/candles": new PolledRoute(candlesView, market, clock),
  };
  const open = new Set<Connection>();
  const started: Source[] = [];
  let listener: Listener | undefined;
  let stopped: Promise<void> | undefined;

  async function stop(): Promise<void> {
    hub.stop();
    for (const connection of open) connection.goAway();
    await listener?.close();
    for (const route of Object.values(polled)) route.stop();
    for (const source of started) await source.stop();
    hub.stop();
  }

  try {
    for (const source of sources) {
      await source.start(market.hostFor(source));
      started.push(source);
    }
    for (const symbol of options.pinned ?? []) {
      const refused = ({ message }: Error) => log.warn(`${symbol} is no longer pinned: ${message}`);
      market.listing(symbol).watch({ demand: QUOTE_DEMAND, changed() {}, refused });
    }
    listener = await listen(engine, host, port, createApplication({ hub, log, open }, engine, polled));
  } catch (error) {
    await stop();
    throw error;
  }
  const authority = `${host.includes(":") ? `[${host}]` : host}:${listener.port}`;
  return { port: listener.port, authority, engine, stop: () => (stopped ??= stop()) };
}

const LISTEN_FAULTS: Record<string, string> = {
  EADDRINUSE: "the port is already in use. Stop the other program or choose another port",
  EACCES: "this user may not open that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

async function listen(engine: Engine, host: string, port: number, application: Application): Promise<Listener> {
  try {
    const { address } = await lookup(host);
    return await engine.listen(address, port, application);
  } catch (error) {
    const cause = LISTEN_FAULTS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new Error(`Cannot listen on ${host}:${port}: ${cause}.`);
  }
}
