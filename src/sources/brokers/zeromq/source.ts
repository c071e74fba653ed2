import type { Subscriber } from "zeromq";
import { parseFrame } from "../../../formats/values.js";
import type { OrderBook } from "../../../market/book/order-book.js";
import type { StaleReason } from "../../../market/book/sync-state.js";
import type { Source, SourceHost, SourceStatus } from "../../../market/contracts/source.js";
import type { SourceDescription } from "../../../market/contracts/source-description.js";
import { DecodeErrorLog } from "../../../market/decode-error-log.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import { Catalog } from "../../../market/instruments/catalog.js";
import { symbolFault, symbolKey } from "../../../market/instruments/instrument.js";
import { SourceClock } from "../../../market/source-clock.js";
import { type Cancel, every, unixSeconds } from "../../../runtime/clock.js";
import type { Environment } from "../../../runtime/environment.js";
import { DEFAULT_LIMITS } from "../../../runtime/limits.js";
import { indianHours } from "../india/markets.js";
import type { TickData } from "../openalgo/adapters.js";
import { applyLevels, applyQuote } from "../openalgo/payload.js";

// OpenAlgo's adapters publish in websocket_proxy/base_adapter.py of https://github.com/marketcalls/openalgo

const LOCAL_ENDPOINT = /^(tcp:\/\/127(\.\d+){3}:\d+|ipc:\/\/.+)$/;
/** The bus never says that an adapter has dropped an instrument, so one that is silent for two sweeps is stale. */
const SWEEP_MS = 60_000;
/** How long after a disconnect its publisher's queued messages may still arrive and make books live again. */
const DRAIN_MS = 1000;

const TOPIC = /^((?:NSE|BSE|MCX|GLOBAL)_INDEX|[^_]+)_(.+?)(?::([1-9]\d{0,2}))?_(LTP|QUOTE|DEPTH)$/s;
const OTHER_TRAFFIC = /^CACHE_INVALIDATE|_(orders|positions|margins)$/;

/** Reads `EXCHANGE_SYMBOL_MODE`, whose symbol may end in a depth such as `:50`. Undefined for other traffic. */
function parseTopic(text: string) {
  if (OTHER_TRAFFIC.test(text)) return undefined;
  const [, exchange, name, depth, mode] = (text.length <= 256 && TOPIC.exec(symbolKey(text))) || [];
  const symbol = `${exchange}:${name}`;
  if (!exchange || symbolFault(symbol)) throw new Error("its topic is not EXCHANGE_SYMBOL_MODE");
  return { exchange, symbol, depth: Number(depth) || undefined, mode: ["LTP", "QUOTE", "DEPTH"].indexOf(mode) + 1 };
}

/** Binds a SUB socket for publishers in the format of OpenAlgo's bus. */
export class ZeromqSource implements Source {
  readonly name = "zeromq";
  readonly catalog = new Catalog();
  readonly acceptsUnknown = true;
  readonly sourceClock: SourceClock;
  private readonly feeds = new Map<string, Feed>();
  /** The books and feeds that have been written since the last sweep. */
  private readonly updated = new Set<OrderBook | Feed>();
  private host: SourceHost | undefined;
  private socket: Subscriber | undefined;
  private publishers = 0;
  private stopSweeping: Cancel | undefined;
  private cancelDrain: Cancel | undefined;

  constructor(
    private readonly endpoint: string,
    private readonly environment: Environment,
  ) {
    this.sourceClock = new SourceClock(environment);
  }

  async start(host: SourceHost): Promise<void> {
    const { clock, log, limits = DEFAULT_LIMITS } = this.environment;
    const endpoint = this.endpoint.replace("//localhost:", "//127.0.0.1:");
    if (!LOCAL_ENDPOINT.test(endpoint))
      throw new Error(`The bus has no keys, so it binds only to tcp://127.0.0.1:PORT or ipc://PATH, not ${endpoint}.`);
    const library = await import("zeromq").catch((error) => {
      throw new Error(`The zeromq source needs its package: npm install zeromq (${messageOf(error).split("\n")[0]}).`);
    });
    const socket = new library.Subscriber({
      linger: 0,
      heartbeatInterval: 5000,
      heartbeatTimeout: 15_000,
      maxMessageSize: limits.maxPublishBytes,
    });
    socket.events.on("accept", () => this.publishers++);
    socket.events.on("disconnect", () => {
      this.publishers--;
      // The bus does not say which publisher left, so every book goes stale until its next tick.
      this.interrupt(host, "disconnected");
      this.cancelDrain?.();
      if (this.socket)
        this.cancelDrain = clock.after(DRAIN_MS, () => this.publishers === 0 && this.interrupt(host, "disconnected"));
    });
    socket.subscribe();
    await socket.bind(endpoint).catch((error) => {
      socket.close();
      throw new Error(`Cannot bind ${endpoint}: ${messageOf(error)}.`);
    });
    log.info(`Taking ticks at ${socket.lastEndpoint}.`);
    this.socket = socket;
    this.host = host;
    this.stopSweeping = every(clock, SWEEP_MS, () => {
      this.interrupt(host, "silent", (part) => !this.updated.has(part));
      this.updated.clear();
    });
    this.receive(socket, host).catch((error) => log.error({ err: error }, "The bus has stopped"));
  }

  stop(): void {
    this.stopSweeping?.();
    this.cancelDrain?.();
    this.socket?.close();
    this.socket = undefined;
  }

  paused(): void {
    if (this.host) this.interrupt(this.host, "silent");
  }

  status(): SourceStatus {
    return this.publishers > 0 ? { state: "live" } : { state: "down", reason: "no publisher is connected" };
  }

  private async receive(socket: Subscriber, host: SourceHost): Promise<void> {
    const decodeErrors = new DecodeErrorLog(host, this.environment);
    for await (const parts of socket) {
      try {
        this.apply(parts, host);
      } catch (error) {
        decodeErrors.skipped(`a message: ${messageOf(error)}`);
      }
      host.commit();
    }
  }

  private apply(parts: Buffer[], host: SourceHost): void {
    const { clock, limits = DEFAULT_LIMITS } = this.environment;
    const topic = parseTopic(parts[0].toString());
    if (!topic) return;
    if (parts.length !== 2) throw new Error("it is not a topic and a payload");
    const data: TickData = parseFrame(parts[1].toString());
    const tick = { ...topic, data };
    let feed = this.feeds.get(topic.symbol);
    if (!feed) {
      if (this.feeds.size >= limits.maxPushedInstruments)
        throw new Error(`there are ${this.feeds.size} instruments already`);
      const instrument = { symbol: topic.symbol, hours: indianHours(topic.exchange) };
      this.catalog.add(instrument);
      feed = host.feed(instrument);
      this.feeds.set(topic.symbol, feed);
    }
    const depth = topic.depth ?? [20, 30, 50].find((marked) => marked === (data.depth_level ?? data.depth_levels)) ?? 5;
    applyLevels(tick, feed, depth);
    applyQuote(tick, feed, unixSeconds(clock.now()));
    this.updated.add(feed);
    if (tick.mode === 3) this.updated.add(feed.book(depth));
  }

  private interrupt(host: SourceHost, reason: StaleReason, isAffected = (_part: OrderBook | Feed) => true): void {
    for (const feed of this.feeds.values())
      for (const part of [feed, ...feed.books]) if (isAffected(part)) part.interrupt(reason);
    host.commit();
  }
}

export const zeromq: SourceDescription<{ bind: string | undefined }> = {
  name: "zeromq",
  summary: "ticks from OpenAlgo's adapters, on its ZeroMQ bus",
  options: {
    bind: { value: "endpoint", help: "where to listen; by default ZMQ_HOST and ZMQ_PORT, or tcp://127.0.0.1:5555" },
  },
  create: ({ bind, variable }, environment) =>
    new ZeromqSource(
      bind ?? `tcp://${variable("ZMQ_HOST") ?? "127.0.0.1"}:${variable("ZMQ_PORT") ?? 5555}`,
      environment,
    ),
};
