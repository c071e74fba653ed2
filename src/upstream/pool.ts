import type { SourceHost } from "../market/contracts/source.js";
import { combine, type Demand, Detail, NO_DEMAND } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import { hasExpired, type Instrument } from "../market/instruments/instrument.js";
import { Refusal } from "../market/refusal.js";
import { type Cancel, every, unixSeconds } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import type { UpstreamConnection } from "./connection.js";
import { ConnectionSet, type PoolLimits } from "./connection-set.js";
import type { Broker, Key, Lane } from "./lane.js";
import type { Directory } from "./lists/directory.js";
import type { Allowance } from "./rate.js";

export type { PoolLimits };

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
const EXPIRY_CHECK_MS = 5000;

/** Spreads the wanted instruments over as few connections as the limits allow. */
export class Pool<I extends Instrument> {
  readonly connections: ConnectionSet<I>;
  private readonly stopChecking: Cancel;
  private readonly placements = new Map<Feed, Placement<I>>();
  /** Those that have less depth than they want, longest waiting first. */
  private readonly waiting = new Set<Placement<I>>();

  constructor(
    private readonly broker: Broker<I>,
    private readonly directory: Directory<I>,
    limits: PoolLimits,
    attempts: Allowance,
    private readonly host: SourceHost,
    private readonly environment: Environment,
  ) {
    this.connections = new ConnectionSet(
      broker,
      limits,
      { host, attempts, refused: this.refuse.bind(this) },
      environment,
    );
    this.stopChecking = every(environment.clock, EXPIRY_CHECK_MS, () => this.endExpired());
  }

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

  /** Follows a new list: moves the instruments that it numbers otherwise, and ends those that have left it. */
  relist(): void {
    if (this.placements.size === 0) return;
    const moved: Feed[] = [];
    for (const placement of [...this.placements.values()]) {
      const listed = this.servable(placement.instrument);
      if (listed instanceof Refusal) this.end(placement, listed);
      else if (this.broker.key(listed) !== placement.key) {
        this.lower(placement, NO_DEMAND);
        moved.push(placement.feed);
      } else placement.feed.instrument = placement.instrument = listed;
    }
    // Only now, as one may have been given another's number.
    for (const feed of moved) {
      feed.ask();
      if (feed.refusal) feed.refuse(feed.refusal);
    }
    this.host.commit();
  }

  depthOf(feed: Feed): number | undefined {
    const lanes = this.placements.get(feed)?.connections.keys();
    return lanes && Math.max(...[...lanes].map(({ depth }) => depth));
  }

  stop(): void {
    this.stopChecking();
    for (const { cancelLinger } of this.placements.values()) cancelLinger?.();
    this.connections.stop();
    for (const held of [this.placements, this.waiting]) held.clear();
  }

  /** The instrument as it is listed now. A number that was once its own may have gone to another contract. */
  private servable(known: I): I | Refusal {
    const { catalog, isOpenEnded } = this.directory;
    const listed = catalog.find(known.symbol) ?? (isOpenEnded ? known : undefined);
    if (!listed) return new Refusal("unknown_symbol", `${known.symbol} is no longer in the upstream's list.`);
    const isOver = hasExpired(listed, unixSeconds(this.environment.clock.now()));
    return isOver ? new Refusal("unknown_symbol", `${listed.symbol} has expired.`) : listed;
  }

  private endExpired(): void {
    const now = unixSeconds(this.environment.clock.now());
    for (const { instrument } of this.placements.values()) {
      if (!hasExpired(instrument, now)) continue;
      this.relist();
      return;
    }
  }

  private end(placement: Placement<I>, refusal: Refusal): void {
    this.lower(placement, NO_DEMAND);
    placement.feed.refuse(refusal);
  }

  private place(feed: Feed): Placement<I> {
    // A feed's instrument comes from its own source's catalog.
    const instrument = this.servable(feed.instrument as I);
    if (instrument instanceof Refusal) throw instrument;
    const [base] = this.broker.lanes;
    const key = this.broker.key(instrument);
    if (base.modes(instrument, Detail.book).length === 0) {
      throw new Refusal("upstream_refused", `The upstream does not serve ${instrument.symbol}.`);
    }
    for (const { feeds } of this.connections.inUse) {
      const twin = feeds.get(key)?.instrument.symbol;
      if (twin) throw new Refusal("upstream_refused", `${instrument.symbol} is being served as ${twin}.`);
    }
    const connection = this.connections.withRoom(base) ?? this.reclaimFor(base);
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
      const connection = connections.get(lane) ?? this.connections.withRoom(lane);
      connection?.set(key, instrument, feed, demand.detail);
      if (connection) connections.set(lane, connection);
      else isShort = true;
    }
    if (isShort) this.waiting.add(placement);
    else this.waiting.delete(placement);
  }

  private lower(placement: Placement<I>, demand: Demand): void {
    placement.cancelLinger?.();
    const hadDeepSlot = placement.connections.size > 1;
    const connectionsBefore = this.connections.inUse.length;
    this.apply(placement, demand);
    if (demand.detail === Detail.none) {
      this.placements.delete(placement.feed);
      placement.feed.release();
    }
    if (hadDeepSlot || this.connections.inUse.length < connectionsBefore) {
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
    this.end(
      placement,
      new Refusal("upstream_refused", `The upstream refused ${symbol}: ${cause.replace(/\.$/, "")}.`),
    );
  }

  /** Fewer levels for some are better than nothing for another, so the deepest connection makes way. */
  private reclaimFor(base: Lane<I>): UpstreamConnection<I> | undefined {
    const [deepest] = this.connections.inUse.sort((a, b) => b.lane.depth - a.lane.depth || a.feeds.size - b.feeds.size);
    if (!deepest || deepest.lane === base || this.connections.isAtItsCap(base)) return undefined;
    for (const placement of this.placements.values()) {
      if (placement.connections.get(deepest.lane) !== deepest) continue;
      this.takeOff(placement, deepest.lane);
      this.waiting.add(placement);
    }
    return this.connections.withRoom(base);
  }

  private takeOff({ key, connections }: Placement<I>, lane: Lane<I>): void {
    const connection = connections.get(lane);
    if (!connection) return;
    connections.delete(lane);
    connection.remove(key);
    if (connection.feeds.size === 0) this.connections.emptied(connection);
  }
}
