import type { Catalog } from "../../market/catalog.js";
import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import { Refusal } from "../../market/refusal.js";
import { combine, type Demand, Detail, NO_DEMAND, type SourceHost, type SourceStatus } from "../../market/source.js";
import type { Cancel } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";
import { UpstreamConnection } from "./connection.js";
import type { Broker, Key, Lane } from "./lane.js";
import type { Fault } from "./link.js";

/** The user's own limits. They can only tighten the broker's. */
export interface PoolLimits {
  instrumentsPerConnection?: number;
  connections?: number;
  connectionsPerLane?: number;
}

interface Placement<I extends Instrument> {
  key: Key;
  instrument: I;
  feed: Feed;
  /** What the upstream is asked for, which lingers above what clients want. */
  demand: Demand;
  connections: Map<Lane<I>, UpstreamConnection<I>>;
  refusedLanes: Set<Lane<I>>;
  cancelLinger?: Cancel;
}

/** A client that reconnects or changes channel should not cost a new upstream subscription. */
const LINGER_MS = 5000;

const least = (...bounds: (number | undefined)[]) => Math.min(...bounds.map((bound) => bound ?? Infinity));

export const statusOf = ({ reason, refused }: Fault): SourceStatus => ({ state: refused ? "refused" : "down", reason });

/** Spreads the wanted instruments over as few connections as the limits allow. */
export class Pool<I extends Instrument> {
  private readonly connections = new Set<UpstreamConnection<I>>();
  private readonly placements = new Map<Feed, Placement<I>>();
  /** Those that have less depth than they want, longest waiting first. */
  private readonly waiting = new Set<Placement<I>>();

  constructor(
    private readonly broker: Broker<I>,
    private readonly limits: PoolLimits,
    private readonly host: SourceHost,
    private readonly environment: SourceEnvironment,
  ) {}

  /** Throws a Refusal if a new instrument cannot be served. */
  want(feed: Feed, demand: Demand): void {
    const placement = this.placements.get(feed) ?? (demand.detail === Detail.none ? undefined : this.place(feed));
    if (!placement) return;
    placement.cancelLinger?.();
    this.apply(placement, combine(placement.demand, demand));
    if (demand.detail < placement.demand.detail || demand.depth < placement.demand.depth) {
      placement.cancelLinger = this.environment.clock.after(LINGER_MS, () => this.lower(placement, demand));
    }
    this.host.commit();
  }

  /** Moves the instruments that a new list numbers otherwise, as after a change of series. */
  relist(catalog: Catalog<I>): void {
    for (const placement of [...this.placements.values()]) {
      const { feed, key } = placement;
      const listed = catalog.find(placement.instrument.symbol);
      if (!listed || this.broker.key(listed) === key) continue;
      placement.cancelLinger?.();
      this.lower(placement, NO_DEMAND);
      feed.instrument = listed;
      feed.ask();
    }
  }

  depthOf(feed: Feed): number | undefined {
    const lanes = this.placements.get(feed)?.connections.keys();
    return lanes && Math.max(...[...lanes].map(({ depth }) => depth));
  }

  status(): SourceStatus {
    const connections = [...this.connections];
    const fault = connections.find(({ link }) => link.fault)?.link.fault;
    // While the first lane delivers, books are live, if shallower.
    const isServing = connections.every(({ lane, isReady }) => isReady || lane !== this.broker.lanes[0]);
    if (connections.length === 0) return { state: "idle" };
    if (isServing) return { state: "live", reason: fault && `a deeper feed is down: ${fault.reason}` };
    return fault ? statusOf(fault) : { state: "connecting" };
  }

  stop(): void {
    for (const { cancelLinger } of this.placements.values()) cancelLinger?.();
    for (const connection of this.connections) connection.close();
    for (const held of [this.placements, this.waiting, this.connections]) held.clear();
  }

  private place(feed: Feed): Placement<I> {
    // A feed's instrument comes from its own source's catalog.
    const instrument = feed.instrument as I;
    const [base] = this.broker.lanes;
    const key = this.broker.key(instrument);
    if (base.modes(instrument, Detail.book).length === 0) {
      throw new Refusal("upstream_refused", `The upstream does not serve ${instrument.symbol}.`);
    }
    for (const { feeds } of this.connections) {
      const twin = feeds.get(key)?.instrument.symbol;
      if (twin) throw new Refusal("upstream_refused", `${instrument.symbol} is being served as ${twin}.`);
    }
    const connection = this.connectionWithRoom(base) ?? this.reclaimFor(base);
    if (!connection) {
      throw new Refusal("limit_exceeded", `The upstream's connections have no room for ${instrument.symbol}.`);
    }
    const placement = {
      key,
      instrument,
      feed,
      demand: NO_DEMAND,
      connections: new Map([[base, connection]]),
      refusedLanes: new Set<Lane<I>>(),
    };
    this.host.feed(instrument);
    this.placements.set(feed, placement);
    return placement;
  }

  private apply(placement: Placement<I>, demand: Demand): void {
    const { key, instrument, feed, connections } = placement;
    const { lanes } = this.broker;
    placement.demand = demand;
    let isShort = false;
    for (const [index, lane] of lanes.entries()) {
      const isNeeded = index === 0 ? demand.detail !== Detail.none : demand.depth > lanes[index - 1].depth;
      if (!isNeeded || placement.refusedLanes.has(lane) || lane.modes(instrument, demand.detail).length === 0) {
        this.takeOff(placement, lane);
        continue;
      }
      const connection = connections.get(lane) ?? this.connectionWithRoom(lane);
      connection?.set(key, instrument, feed, demand.detail);
      if (connection) connections.set(lane, connection);
      else isShort = true;
    }
    if (isShort) this.waiting.add(placement);
    else this.waiting.delete(placement);
  }

  private lower(placement: Placement<I>, demand: Demand): void {
    const hadDeepSlot = placement.connections.size > 1;
    const connectionsBefore = this.connections.size;
    this.apply(placement, demand);
    if (demand.detail === Detail.none) {
      this.placements.delete(placement.feed);
      placement.feed.release();
    }
    if (hadDeepSlot || this.connections.size < connectionsBefore) {
      for (const other of this.waiting) this.apply(other, other.demand);
    }
    this.host.commit();
  }

  /** A deeper lane's refusal costs only its levels. */
  private refuse(feed: Feed, lane: Lane<I>, cause: string): void {
    const placement = this.placements.get(feed);
    if (!placement) return;
    const { symbol } = placement.instrument;
    if (lane !== this.broker.lanes[0]) {
      this.environment.log.warn(`The upstream does not give ${lane.depth} levels of ${symbol}: ${cause}.`);
      placement.refusedLanes.add(lane);
      this.takeOff(placement, lane);
      return;
    }
    placement.cancelLinger?.();
    this.lower(placement, NO_DEMAND);
    feed.refuse(new Refusal("upstream_refused", `The upstream refused ${symbol}: ${cause.replace(/\.$/, "")}.`));
  }

  /** Fewer levels for some are better than nothing for another, so the deepest connection makes way. */
  private reclaimFor(base: Lane<I>): UpstreamConnection<I> | undefined {
    const [deepest] = [...this.connections].sort((a, b) => b.lane.depth - a.lane.depth || a.feeds.size - b.feeds.size);
    if (!deepest || deepest.lane === base || this.isAtItsCap(base)) return undefined;
    for (const placement of this.placements.values()) {
      if (placement.connections.get(deepest.lane) !== deepest) continue;
      this.takeOff(placement, deepest.lane);
      this.waiting.add(placement);
    }
    return this.connectionWithRoom(base);
  }

  private takeOff({ key, connections }: Placement<I>, lane: Lane<I>): void {
    const connection = connections.get(lane);
    if (!connection) return;
    connections.delete(lane);
    connection.remove(key);
    if (connection.feeds.size > 0) return;
    connection.close();
    this.connections.delete(connection);
  }

  private isAtItsCap(lane: Lane<I>): boolean {
    return (
      [...this.connections].filter((connection) => connection.lane === lane).length >=
      least(lane.maxConnections, this.limits.connectionsPerLane)
    );
  }

  private connectionWithRoom(lane: Lane<I>): UpstreamConnection<I> | undefined {
    const { broker, limits } = this;
    const open = [...this.connections].filter((connection) => connection.lane === lane);
    const capacity = least(lane.instrumentsPerConnection, limits.instrumentsPerConnection);
    const roomy = open.find(({ feeds }) => feeds.size < capacity);
    if (roomy) return roomy;
    if (this.connections.size >= least(broker.maxConnections, limits.connections)) return undefined;
    if (this.isAtItsCap(lane)) return undefined;
    const connection = new UpstreamConnection(
      lane,
      { host: this.host, isBase: lane === broker.lanes[0], refused: (feed, cause) => this.refuse(feed, lane, cause) },
      this.environment,
    );
    this.connections.add(connection);
    return connection;
  }
}
