import type { HistoryService } from "../market/contracts/history-relay.js";
import { type Demand, Detail } from "../market/demand.js";
import { ApiError, messageOf } from "../market/errors.js";
import type { Market } from "../market/market.js";
import { type Cancel, type Clock, elapsedMs, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { type Work, WorkQueue } from "../runtime/work.js";
import { type Bus, encode } from "./bus.js";
import { type EncodedInstruments, encodeInstruments } from "./catalog-transfer.js";
import type { Edge, EdgeEvents, EdgeRegistry } from "./edge-registry.js";
import type { InstrumentStream } from "./instrument-stream.js";
import { isToken, type Subjects, type ToEdge, type ToFeed, type Update, type Want } from "./messages.js";

/** Once the snapshots for one request are this large, the rest wait, so that beats are answered in between. */
const SNAPSHOT_BYTES_PER_REQUEST = 128 * 1024;
/** See `Warmup`. It is short enough to end within the time that a stopping feed node waits for its edges. */
const HANDOVER_PATIENCE_MS = 5000;

export interface EpochOwner {
  readonly subject: Subjects;
  readonly historyService: HistoryService | undefined;
  /** Whether the feed node is about to stop, and waits for its edges to move. */
  readonly isLeaving: boolean;
}

/** Answers edges over one of a feed node's connections to NATS. A reconnect starts a new epoch with a new name. */
export class Epoch {
  /** By id. */
  private readonly edges = new Map<string, Edge>();
  /** Ends the requests about the past that are being answered, by their ids. */
  private readonly historyRequests = new Map<string, AbortController>();
  private readonly stops: Cancel[];
  private readonly market: Market;
  private readonly clock: Clock;
  /** Cached, because after a restart every edge asks for it at once. */
  private encoded: (EncodedInstruments & { version: number }) | undefined;
  private readonly catalogWork: WorkQueue;
  /** An edge that connects may ask for the bars of thousands of instruments at once. */
  private readonly pastWork: WorkQueue;

  constructor(
    private readonly name: string,
    private readonly bus: Bus,
    private readonly registry: EdgeRegistry,
    private readonly owner: EpochOwner,
    { clock, log }: Environment,
  ) {
    const { subject } = owner;
    this.market = registry.market;
    this.clock = clock;
    this.catalogWork = new WorkQueue(clock);
    this.pastWork = new WorkQueue(clock);
    const unreadable = (error: unknown) => log.warn(`Skipped a message from an edge: ${messageOf(error)}.`);
    this.stops = [
      bus.subscribe(subject.hello, "ToFeed", { message: (message) => this.greet(message), unreadable }),
      bus.subscribe(subject.feed(name), "ToFeed", { message: (message) => this.receive(message), unreadable }),
      every(clock, 1000, () => bus.whenAnswering(() => registry.countSilence())),
    ];
  }

  /** Its edges' demand stays in the registry until it expires. */
  end(): void {
    this.catalogWork.clear();
    this.pastWork.clear();
    for (const stop of this.stops.splice(0)) stop();
    for (const request of this.historyRequests.values()) request.abort(new ApiError("upstream_refused", "Stopped."));
  }

  publish(update: Update): void {
    this.bus.publish(this.owner.subject.book(this.name, update.symbol ?? ""), encode("ToEdge", { update }));
  }

  private greet({ edge: id = "" }: ToFeed): void {
    if (!isToken(id)) throw new Error("its id is malformed");
    if (this.owner.isLeaving) return;
    const events: EdgeEvents = {
      expired: () => {
        this.edges.delete(id);
        this.pulse(id, undefined);
      },
      barsAmended: (symbol) => this.queuePast(id, symbol),
    };
    if (!this.edges.has(id)) this.edges.set(id, this.registry.add(id, events));
    this.pulse(id, 0);
  }

  private receive(message: ToFeed): void {
    const { edge: id = "", beat, history, cancels_history: cancelsHistory } = message;
    if (!isToken(id)) throw new Error("its id is malformed");
    const edge = this.edges.get(id);
    if (history) void this.answerHistory(id, history);
    else if (cancelsHistory) this.historyRequests.get(id)?.abort(new ApiError("invalid_request", "Cancelled."));
    else if (!edge) this.pulse(id, beat);
    else this.handle(edge, message);
  }

  private handle(edge: Edge, message: ToFeed): void {
    const { beat, wants = [], missed, missed_names: names = [] } = message;
    const { registry, market } = this;
    registry.heardFrom(edge);
    this.serve(edge, wants, message.may_postpone ? SNAPSHOT_BYTES_PER_REQUEST : Infinity);
    for (const name of names) market.symbols.reportUnknown(name);
    // An older edge does not say which names it has missed.
    if (missed && names.length === 0) market.symbols.reportUnknown();
    if (message.catalog && !edge.isAwaitingCatalog) {
      edge.isAwaitingCatalog = true;
      this.catalogWork.add(this.sendCatalog(edge, message.catalog_digest, market.symbols.version));
    }
    if (!beat) return;
    edge.awaitsHandover = message.awaits_handover === true;
    const round = message.warmup_round ?? 0;
    if (round !== edge.warmupRound) edge.warmup = round ? registry.beginWarmup(HANDOVER_PATIENCE_MS, edge) : undefined;
    edge.warmupRound = round;
    this.pulse(edge.id, beat);
  }

  private pulse(id: string, beat: number | undefined): void {
    const edge = this.edges.get(id);
    const { isReady, symbols } = this.market;
    let sum = 0;
    for (const symbol of edge?.watchers.keys() ?? []) sum += this.registry.streams.get(symbol)?.seq ?? 0;
    this.send(id, {
      pulse: {
        beat,
        known: edge !== undefined,
        seq_sum: sum,
        catalog_version: symbols.version,
        ready: isReady,
        postpones: true,
        warm_round: edge?.warmup?.remaining(elapsedMs(this.clock), isReady) === 0 ? edge.warmupRound : 0,
        leaving: this.owner.isLeaving,
        history_paths: this.owner.historyService?.paths,
      },
    });
  }

  private async answerHistory(id: string, request: NonNullable<ToFeed["history"]>): Promise<void> {
    const { path = "", query = "", grant = "" } = request;
    if (!this.owner.historyService || this.historyRequests.has(id)) return;
    const controller = new AbortController();
    this.historyRequests.set(id, controller);
    const history = await this.owner.historyService.answer({ path, query, grant }, controller.signal);
    this.historyRequests.delete(id);
    if (!controller.signal.aborted) this.send(id, { history });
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
      if (bytes >= maxBytes || stream.listing.isHeld) {
        postponed.push(symbol);
        continue;
      }
      // The edge adds recovered trades to its bars, so they must come before the bars that hold them already.
      if (past && !recoverMs) this.queuePast(edge.id, symbol);
      bytes += this.send(edge.id, { update: stream.snapshot(recoverMs) });
      if (past && recoverMs) this.queuePast(edge.id, symbol);
    }
    if (postponed.length > 0) this.send(edge.id, { postponed: { symbols: postponed } });
  }

  /** Applies the edge's demand for one symbol. Returns its stream, unless nothing is wanted or the symbol is refused. */
  private want(edge: Edge, { symbol = "", detail = 0, depth = 0 }: Want): InstrumentStream | undefined {
    if (detail === Detail.none) {
      this.registry.release(edge, symbol);
      return undefined;
    }
    const refused = ({ code, message }: ApiError) => {
      this.registry.release(edge, symbol);
      this.send(edge.id, { refusal: { symbol, code, message } });
    };
    try {
      const demand = { detail: Math.min(detail, Detail.book), depth: depth > 0 ? depth : 0 } as Demand;
      const stream = this.registry.hold(edge, symbol, demand, refused);
      for (const source of this.market.sources) source.onSubscribe?.();
      return stream;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      refused(error);
      return undefined;
    }
  }

  private queuePast(id: string, symbol: string): void {
    this.pastWork.add(this.sendPast(id, symbol));
  }

  private *sendPast(id: string, symbol: string): Work {
    yield* this.market.readable(symbol, this.pastWork);
    const stream = this.registry.streams.get(symbol);
    if (stream && this.edges.get(id)?.watchers.has(symbol)) this.send(id, { past: stream.past() });
  }

  /** Returns the message's size in bytes. */
  private send(id: string, message: ToEdge): number {
    const bytes = encode("ToEdge", { ...message, epoch: this.name });
    this.bus.publish(this.owner.subject.edge(id), bytes);
    return bytes.length;
  }
}
