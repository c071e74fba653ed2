import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import { Refusal } from "../../market/refusal.js";
import type { SourceHost, SourceStatus } from "../../market/source.js";
import type { Cancel } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";
import { UpstreamConnection } from "./connection.js";
import type { Lane } from "./lane.js";

export interface Broker<I extends Instrument> {
  /** Carries every wanted instrument. */
  base: Lane<I>;
  /** Carries, as well, those that are wanted deeper than the base lane goes, while it has room. */
  deep: Lane<I>;
  /** For the account, over both lanes. */
  maxConnections: number;
}

interface Placement<I extends Instrument> {
  feed: Feed;
  depth: number;
  base: UpstreamConnection<I>;
  deep?: UpstreamConnection<I>;
  cancelLinger?: Cancel;
}

/** A client that reconnects or changes channel should not cost a new upstream subscription. */
const LINGER_MS = 5000;

/** Spreads the wanted instruments over as few connections as the broker's limits allow. */
export class Pool<I extends Instrument> {
  private readonly connections = new Set<UpstreamConnection<I>>();
  private readonly placements = new Map<I, Placement<I>>();
  private readonly awaitingDeep = new Map<I, Placement<I>>();

  constructor(
    private readonly broker: Broker<I>,
    private readonly host: SourceHost,
    private readonly environment: SourceEnvironment,
  ) {}

  /** A depth of 0 lets the instrument go. Throws `limit_exceeded`. */
  want(instrument: I, depth: number): void {
    const placement = this.placements.get(instrument) ?? (depth > 0 ? this.place(instrument) : undefined);
    if (!placement) return;
    placement.cancelLinger?.();
    if (depth < placement.depth) {
      placement.cancelLinger = this.environment.clock.after(LINGER_MS, () => this.lower(instrument, placement, depth));
      return;
    }
    placement.depth = depth;
    if (depth > this.broker.base.depth && !placement.deep && this.broker.deep.serves(instrument)) {
      this.awaitingDeep.set(instrument, placement);
      this.promote();
    }
  }

  status(): SourceStatus {
    const links = [...this.connections].map(({ link }) => link);
    const fault = links.find((link) => link.fault)?.fault;
    if (fault) return { state: fault.isRefusal ? "refused" : "down", reason: fault.reason };
    if (links.length === 0) return { state: "idle" };
    return { state: links.every((link) => link.isOpen) ? "live" : "connecting" };
  }

  stop(): void {
    for (const { cancelLinger } of this.placements.values()) cancelLinger?.();
    for (const { link } of this.connections) link.close();
    for (const held of [this.placements, this.awaitingDeep, this.connections]) held.clear();
  }

  private place(instrument: I): Placement<I> {
    const base = this.connectionWithRoom(this.broker.base);
    if (!base) throw new Refusal("limit_exceeded", `The broker's connections have no room for ${instrument.symbol}.`);
    const placement = { feed: this.host.feed(instrument), depth: 0, base };
    base.add(instrument, placement.feed);
    this.placements.set(instrument, placement);
    return placement;
  }

  private promote(): void {
    for (const [instrument, placement] of this.awaitingDeep) {
      placement.deep = this.connectionWithRoom(this.broker.deep);
      if (!placement.deep) return;
      placement.deep.add(instrument, placement.feed);
      this.awaitingDeep.delete(instrument);
    }
  }

  private lower(instrument: I, placement: Placement<I>, depth: number): void {
    placement.depth = depth;
    if (depth > this.broker.base.depth) return;
    this.awaitingDeep.delete(instrument);
    if (placement.deep) this.takeOff(placement.deep, instrument);
    placement.deep = undefined;
    if (depth === 0) {
      this.takeOff(placement.base, instrument);
      this.placements.delete(instrument);
      placement.feed.release();
    }
    this.promote();
    this.host.commit();
  }

  private takeOff(connection: UpstreamConnection<I>, instrument: I): void {
    connection.remove(instrument);
    if (connection.feeds.size > 0) return;
    connection.link.close();
    this.connections.delete(connection);
  }

  private connectionWithRoom(lane: Lane<I>): UpstreamConnection<I> | undefined {
    for (const connection of this.connections) {
      if (connection.lane === lane && connection.feeds.size < lane.instrumentsPerConnection) return connection;
    }
    if (this.connections.size >= this.broker.maxConnections) return undefined;
    const connection = new UpstreamConnection(lane, this.host, this.environment);
    this.connections.add(connection);
    return connection;
  }
}
