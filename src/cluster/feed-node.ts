import { randomUUID } from "node:crypto";
import type { Sink } from "../market/contracts/sink.js";
import { type Demand, Detail } from "../market/demand.js";
import { ApiError, messageOf } from "../market/errors.js";
import type { Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { type Cancel, type Clock, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { step, type Work, WorkQueue } from "../runtime/work.js";
import { type Bus, encode } from "./bus.js";
import { type EncodedInstruments, encodeInstruments } from "./catalog-transfer.js";
import { InstrumentStream } from "./instrument-stream.js";
import { isToken, subjects, type ToEdge, type ToFeed, type Want } from "./messages.js";
import { NatsLink, type NatsOptions } from "./nats-link.js";

/** An edge that is silent for this long counts as dead, and its subscriptions are released. */
const EXPIRY_SECONDS = 10;
/** Once the snapshots for one request are this large, the rest wait, so that beats are answered in between. */
const SNAPSHOT_BYTES_PER_REQUEST = 128 * 1024;

interface Edge {
  id: string;
  silentSeconds: number;
  isAwaitingCatalog?: boolean;
  /** By symbol. Each passes the edge's demand on to the sources. */
  watchers: Map<string, Watcher>;
}

/** Serves the market to edges over NATS. */
export class FeedNode implements Sink {
  readonly name = "nats";
  private readonly link: NatsLink;
  private market: Market | undefined;
  private epoch: Epoch | undefined;

  constructor(options: NatsOptions, environment: Environment) {
    const use = (bus: Bus) => {
      const epoch = new Epoch(bus, subjects(options.subject), this.market as Market, environment);
      this.epoch = epoch;
      return () => epoch.end();
    };
    this.link = new NatsLink(options, use, environment);
  }

  get fault(): string | undefined {
    return this.link.fault;
  }

  open(market: Market): Promise<void> {
    this.market = market;
    return this.link.connect();
  }

  stop(): Promise<void> {
    this.epoch?.end();
    return this.link.stop();
  }
}

/** The feed node's state for one connection to NATS. A reconnect starts a new epoch with a new name. */
class Epoch {
  private readonly name = randomUUID();
  private readonly edges = new Map<string, Edge>();
  private readonly streams = new Map<string, InstrumentStream>();
  private readonly stops: Cancel[];
  private readonly clock: Clock;
  /** Cached, because after a restart every edge asks for it at once. */
  private encoded: (EncodedInstruments & { version: number }) | undefined;
  private readonly catalogWork: WorkQueue;
  /** An edge that connects may ask for the bars of thousands of instruments at once. */
  private readonly pastWork: WorkQueue;

  constructor(
    private readonly bus: Bus,
    private readonly subject: ReturnType<typeof subjects>,
    private readonly market: Market,
    { clock, log }: Environment,
  ) {
    this.clock = clock;
    this.catalogWork = new WorkQueue(clock);
    this.pastWork = new WorkQueue(clock);
    const unreadable = (error: unknown) => log.warn(`Skipped a message from an edge: ${messageOf(error)}.`);
    this.stops = [
      bus.subscribe(subject.hello, "ToFeed", { message: (message) => this.greet(message), unreadable }),
      bus.subscribe(subject.feed(this.name), "ToFeed", { message: (message) => this.receive(message), unreadable }),
      every(clock, 1000, () => {
        for (const edge of this.edges.values()) if (++edge.silentSeconds > EXPIRY_SECONDS) this.dropEdge(edge);
      }),
    ];
  }

  end(): void {
    this.catalogWork.clear();
    this.pastWork.clear();
    for (const stop of this.stops.splice(0)) stop();
    for (const edge of this.edges.values()) this.dropEdge(edge);
  }

  private greet({ edge: id = "" }: ToFeed): void {
    if (!isToken(id)) throw new Error("its id is malformed");
    if (!this.edges.has(id)) this.edges.set(id, { id, silentSeconds: 0, watchers: new Map() });
    this.pulse(id, 0);
  }

  private receive({
    edge: id = "",
    beat,
    wants = [],
    catalog,
    catalog_digest: held,
    missed,
    missed_names: names = [],
    may_postpone,
  }: ToFeed): void {
    if (!isToken(id)) throw new Error("its id is malformed");
    const edge = this.edges.get(id);
    if (edge) {
      edge.silentSeconds = 0;
      this.serve(edge, wants, may_postpone ? SNAPSHOT_BYTES_PER_REQUEST : Infinity);
      for (const name of names) this.market.symbols.reportUnknown(name);
      // An older edge does not say which names it has missed.
      if (missed && names.length === 0) this.market.symbols.reportUnknown();
      if (catalog && !edge.isAwaitingCatalog) {
        edge.isAwaitingCatalog = true;
        this.catalogWork.add(this.sendCatalog(edge, held, this.market.symbols.version));
      }
    }
    if (beat || !edge) this.pulse(id, beat);
  }

  private pulse(id: string, beat: number | undefined): void {
    const edge = this.edges.get(id);
    let sum = 0;
    for (const symbol of edge?.watchers.keys() ?? []) sum += this.streams.get(symbol)?.seq ?? 0;
    this.send(id, {
      pulse: {
        beat,
        known: edge !== undefined,
        seq_sum: sum,
        catalog_version: this.market.symbols.version,
        ready: this.market.isReady,
        postpones: true,
      },
    });
  }

  /** Sends the catalog as of `oldestVersion` or later, without its instruments if the edge holds the same. */
  private *sendCatalog(edge: Edge, heldDigest: string | undefined, oldestVersion: number): Work {
    const { sources } = this.market;
    if (!this.encoded || this.encoded.version < oldestVersion) {
      // The version is taken first, so that a change during the encoding makes the edge ask again.
      this.encoded = { version: this.market.symbols.version, ...(yield* encodeInstruments(this.market)) };
    }
    const { version, digest, bytes } = this.encoded;
    const unchanged = digest === heldDigest;
    const head = encode("Catalog", {
      ...{ version, digest, unchanged },
      accepts_unknown: sources.some((source) => source.acceptsUnknown),
      accepts_ids: sources.some((source) => source.catalog.findByAlias),
    });
    edge.isAwaitingCatalog = false;
    this.send(edge.id, { catalog: unchanged ? head : Buffer.concat([head, bytes]) });
  }

  private serve(edge: Edge, wants: Want[], maxBytes: number): void {
    const postponed: string[] = [];
    let bytes = 0;
    for (const want of wants) {
      const stream = this.want(edge, want);
      const { symbol = "", snapshot, past, recover_ms: recoverMs } = want;
      if (!stream || !snapshot) continue;
      if (bytes >= maxBytes) {
        postponed.push(symbol);
        continue;
      }
      const sendPast = () => past && this.pastWork.add(step(() => this.sendPast(edge, symbol)));
      // The edge adds recovered trades to its bars, so they must come before the bars that hold them already.
      if (!recoverMs) sendPast();
      bytes += this.send(edge.id, { update: stream.snapshot(recoverMs) });
      if (recoverMs) sendPast();
    }
    if (postponed.length > 0) this.send(edge.id, { postponed: { symbols: postponed } });
  }

  /** Applies the edge's demand for one symbol. Returns its stream, unless nothing is wanted or the symbol is refused. */
  private want(edge: Edge, { symbol = "", detail = 0, depth = 0 }: Want): InstrumentStream | undefined {
    if (detail === Detail.none) {
      this.release(edge, symbol);
      return undefined;
    }
    const refused = ({ code, message }: ApiError) => {
      this.release(edge, symbol);
      this.send(edge.id, { refusal: { symbol, code, message } });
    };
    try {
      const demand = { detail: Math.min(detail, Detail.book), depth: depth > 0 ? depth : 0 } as Demand;
      const stream = this.hold(edge, symbol, { demand, changed() {}, refused });
      for (const source of this.market.sources) source.onSubscribe?.();
      return stream;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      refused(error);
      return undefined;
    }
  }

  private sendPast(edge: Edge, symbol: string): void {
    const stream = this.streams.get(symbol);
    if (stream && edge.watchers.has(symbol)) this.send(edge.id, { past: stream.past() });
  }

  /** The new demand is added before the old is removed, so that the source does not unsubscribe in between. */
  private hold(edge: Edge, symbol: string, watcher: Watcher): InstrumentStream {
    let stream = this.streams.get(symbol);
    const listing = stream?.listing ?? this.market.listing(symbol);
    listing.watch(watcher);
    if (!stream) {
      const subject = this.subject.book(this.name, symbol);
      stream = new InstrumentStream(
        symbol,
        listing,
        (update) => this.bus.publish(subject, encode("ToEdge", { update })),
        this.clock,
      );
      listing.watch(stream);
      this.streams.set(symbol, stream);
    }
    stream.edgeCount++;
    this.release(edge, symbol);
    edge.watchers.set(symbol, watcher);
    return stream;
  }

  private release(edge: Edge, symbol: string): void {
    const [watcher, stream] = [edge.watchers.get(symbol), this.streams.get(symbol)];
    if (!watcher || !stream) return;
    edge.watchers.delete(symbol);
    stream.listing.unwatch(watcher);
    if (--stream.edgeCount > 0) return;
    this.streams.delete(symbol);
    stream.listing.unwatch(stream);
  }

  private dropEdge(edge: Edge): void {
    this.edges.delete(edge.id);
    this.pulse(edge.id, undefined);
    for (const symbol of edge.watchers.keys()) this.release(edge, symbol);
  }

  /** Returns the message's size in bytes. */
  private send(id: string, message: ToEdge): number {
    const bytes = encode("ToEdge", { ...message, epoch: this.name });
    this.bus.publish(this.subject.edge(id), bytes);
    return bytes.length;
  }
}
