import { randomUUID } from "node:crypto";
import type { Complaints } from "../market/complaints.js";
import type { SourceHost } from "../market/contracts/source.js";
import type { Demand } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import { messageOf, Refusal } from "../market/refusal.js";
import type { Clock } from "../runtime/clock.js";
import { type Work, WorkQueue } from "../runtime/work.js";
import { type Bus, encode } from "./bus.js";
import { decodeCatalog, type ReceivedCatalog } from "./catalog-transfer.js";
import {
  isToken,
  type Past,
  type Pulse,
  type subjects,
  type ToEdge,
  type ToFeed,
  type Update,
  type Want,
} from "./messages.js";
import { Replica } from "./replica.js";
import { adoptPast } from "./tape-transfer.js";

/** The edge sends a beat every second. After this many go unanswered, the feed node counts as gone. */
const PATIENCE_BEATS = 3;
/** Beats for which the feed node's sources may be down before the edge looks for another feed node. */
const UNREADY_BEATS = 5;
/** Limits how often the catalog is fetched, as a push source's may change constantly. */
const BEATS_BETWEEN_CATALOGS = 5;
/** Keeps a request within one NATS message, since the parts of several edges' requests could mingle. */
const WANTS_PER_MESSAGE = 50;

export interface SessionOwner {
  host: SourceHost;
  clock: Clock;
  complaints: Complaints;
  /** By symbol in upper case. */
  wanted: Map<string, { feed: Feed; demand: Demand }>;
  /** Identifies the catalog held, as `<epoch> <version>`. It outlives a session. */
  catalogMark?: string;
  /** The digest of the instruments held, by which any feed node can tell that they are also its own. */
  catalogDigest(): string | undefined;
  useCatalog(catalog: ReceivedCatalog): void;
  /** The session has ended itself, and a new one is needed: with this feed node, if one is named. */
  broken(cause: string, epoch?: string): void;
}

/** An instrument that this edge receives from the feed node. */
interface Followed {
  unsubscribe(): void;
  /** Undefined while a snapshot is awaited. */
  replica: Replica | undefined;
  /** The beat at which the snapshot was asked for. */
  askedAt: number;
}

/**
 * An edge's session with one epoch of a feed node, that is, one of its connections to NATS. A fault that a new snapshot
 * cannot repair ends the session.
 */
export class EdgeSession {
  epoch: string | undefined;
  isFeedReady = false;
  /** A client has asked for an unknown name since the last beat. */
  hasMissed = false;
  private readonly id = randomUUID();
  private readonly followed = new Map<string, Followed>();
  private readonly stopListening: () => void;
  private unsent: Want[] = [];
  private beats = 0;
  private answeredBeat = 0;
  /** The beat after which our demand last changed. Only the answer to a later beat has a comparable `seq_sum`. */
  private changedAt = 0;
  private unreadyBeats = 0;
  private catalogAskedAt = -Infinity;
  private readonly catalogWork: WorkQueue;
  private isReadingCatalog = false;
  private isOver = false;

  constructor(
    private readonly bus: Bus,
    private readonly subject: ReturnType<typeof subjects>,
    private readonly owner: SessionOwner,
    /** Only this feed node's answer to the first hello counts. */
    private preferred?: string,
  ) {
    this.catalogWork = new WorkQueue(owner.clock);
    this.stopListening = bus.subscribe(subject.edge(this.id), "ToEdge", {
      message: (message) => this.receive(message),
      unreadable: (error) => owner.complaints.skipped(`a message from the feed node: ${messageOf(error)}`),
      unheard: () => this.epoch && this.break("the feed node has gone"),
    });
    this.hello();
  }

  /** Called every second. */
  beat(): void {
    if (!this.epoch) {
      this.preferred = undefined;
      this.hello();
    } else if (this.beats - this.answeredBeat >= PATIENCE_BEATS) {
      this.break("the feed node does not answer");
    } else {
      this.flush();
      this.send({ beat: ++this.beats, missed: this.hasMissed });
      this.hasMissed = false;
      this.unreadyBeats = this.isFeedReady ? 0 : this.unreadyBeats + 1;
      if (this.unreadyBeats > UNREADY_BEATS) this.hello();
    }
  }

  /** Brings the feed node up to date with the demand for this symbol. */
  sync(symbol: string, needsSnapshot = false): void {
    const { epoch } = this;
    if (!epoch || this.isOver) return;
    const [demand, followed] = [this.owner.wanted.get(symbol)?.demand, this.followed.get(symbol)];
    if (!demand) {
      followed?.unsubscribe();
      this.followed.delete(symbol);
    } else if (!followed || needsSnapshot) {
      const unreadable = (error: unknown) => this.resync(symbol, `an update of ${symbol}: ${messageOf(error)}`);
      const message = ({ update }: ToEdge) => update && this.update(symbol, update);
      const unsubscribe =
        followed?.unsubscribe ??
        this.bus.subscribe(this.subject.book(epoch, symbol), "ToEdge", { message, unreadable });
      this.followed.set(symbol, { unsubscribe, replica: undefined, askedAt: this.beats });
    }
    this.changedAt = this.beats;
    const snapshot = !followed || needsSnapshot;
    if (this.unsent.push({ symbol, ...demand, snapshot, past: snapshot }) === 1)
      this.owner.clock.defer(() => this.flush());
  }

  end(): void {
    this.isOver = true;
    this.stopListening();
    this.catalogWork.clear();
    for (const { unsubscribe } of this.followed.values()) unsubscribe();
    for (const { feed } of this.owner.wanted.values()) feed.interrupt("disconnected");
    this.owner.host.commit();
  }

  private receive({ epoch = "", pulse, update, refusal, catalog, past }: ToEdge): void {
    // Of several feed nodes, the first to answer serves this edge.
    if (!this.epoch && pulse?.known && isToken(epoch) && epoch === (this.preferred ?? epoch)) {
      this.epoch = epoch;
      for (const symbol of this.owner.wanted.keys()) this.sync(symbol);
    }
    if (epoch !== this.epoch) {
      if (pulse?.known && pulse.ready && this.unreadyBeats > UNREADY_BEATS)
        this.break("another feed node can deliver", epoch);
      return;
    }
    if (pulse) this.pulsed(pulse);
    if (update) this.update(update.symbol ?? "", update);
    if (past) this.adopt(past);
    if (refusal) this.refused(refusal);
    if (catalog) this.catalogWork.add(this.readCatalog(catalog));
  }

  private *readCatalog(bytes: Uint8Array): Work {
    const { owner } = this;
    this.isReadingCatalog = true;
    try {
      const received = yield* decodeCatalog(bytes);
      // Another catalog may have come between our asking and this answer.
      if (received.unchanged && received.digest !== owner.catalogDigest()) return;
      owner.catalogMark = `${this.epoch} ${received.version}`;
      owner.useCatalog(received);
    } catch (error) {
      owner.complaints.skipped(`the feed node's catalog: ${messageOf(error)}`);
    } finally {
      this.isReadingCatalog = false;
    }
  }

  /** Handles the answer to a beat. Its sum of all instruments' `seq` reveals a lost update. */
  private pulsed({ beat = 0, known, seq_sum: expected = 0, catalog_version: version, ready = false }: Pulse): void {
    if (!known) {
      this.break("the feed node has let this edge go");
      return;
    }
    this.answeredBeat = Math.max(this.answeredBeat, beat);
    this.isFeedReady = ready;
    let sum = 0;
    for (const [symbol, { replica, askedAt }] of this.followed) {
      // NATS keeps the order, so a snapshot asked for before this beat should have come by now.
      if (!replica && askedAt < beat) this.sync(symbol, true);
      sum += replica?.seq ?? 0;
    }
    if (this.changedAt < beat && sum !== expected) {
      this.break("an update was lost");
    } else if (
      `${this.epoch} ${version}` !== this.owner.catalogMark &&
      !this.isReadingCatalog &&
      beat - this.catalogAskedAt >= BEATS_BETWEEN_CATALOGS
    ) {
      this.catalogAskedAt = beat;
      this.send({ catalog: true, catalog_digest: this.owner.catalogDigest() });
    }
  }

  private update(symbol: string, update: Update): void {
    const [followed, feed] = [this.followed.get(symbol), this.owner.wanted.get(symbol)?.feed];
    if (!followed || !feed) return;
    if (update.instrument) followed.replica = new Replica(feed);
    if (!followed.replica) return;
    try {
      if (!update.instrument && update.seq !== followed.replica.seq + 1)
        throw new Error(`it has seq ${update.seq}, after ${followed.replica.seq}`);
      followed.replica.apply(update);
    } catch (error) {
      this.resync(symbol, `an update of ${symbol}: ${messageOf(error)}`);
    }
    this.owner.host.commit();
  }

  private adopt(past: Past): void {
    const feed = this.owner.wanted.get(past.symbol ?? "")?.feed;
    if (!feed) return;
    feed.amendTape((tape) => adoptPast(tape, past));
    this.owner.host.commit();
  }

  private resync(symbol: string, skipped: string): void {
    this.owner.complaints.skipped(skipped);
    if (!this.followed.get(symbol)?.replica) return;
    this.owner.wanted.get(symbol)?.feed.interrupt("sequence_gap");
    this.sync(symbol, true);
    this.owner.host.commit();
  }

  private refused({ symbol = "", code, message = "" }: NonNullable<ToEdge["refusal"]>): void {
    const { wanted, host } = this.owner;
    const feed = wanted.get(symbol)?.feed;
    wanted.delete(symbol);
    this.sync(symbol);
    feed?.refuse(
      new Refusal(code === "unknown_symbol" || code === "limit_exceeded" ? code : "upstream_refused", message),
    );
    host.commit();
  }

  private hello(): void {
    this.bus.publish(this.subject.hello, encode("ToFeed", { edge: this.id }));
  }

  private flush(): void {
    while (this.unsent.length > 0) this.send({ wants: this.unsent.splice(0, WANTS_PER_MESSAGE) });
  }

  private send(message: ToFeed): void {
    const { epoch, id, subject } = this;
    if (epoch && !this.isOver)
      this.bus.publish(subject.feed(epoch), encode("ToFeed", { ...message, edge: id }), subject.edge(id));
  }

  private break(cause: string, epoch?: string): void {
    if (this.isOver) return;
    this.end();
    this.owner.broken(cause, epoch);
  }
}
