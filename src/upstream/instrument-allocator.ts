import type { SourceHost } from "../market/contracts/source.js";
import { combine, type Demand, Detail, NO_DEMAND } from "../market/demand.js";
import { ApiError } from "../market/errors.js";
import type { Feed } from "../market/feed.js";
import { hasExpired, type Instrument } from "../market/instruments/instrument.js";
import { type Cancel, every, unixSeconds } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import type { UpstreamConnection } from "./connection.js";
import { ConnectionPool, type ConnectionPoolOwner } from "./connection-pool.js";
import type { Directory } from "./lists/directory.js";
import type { EndpointSpec, Key, PoolLimits, UpstreamSpec } from "./upstream-spec.js";

/** One wanted instrument, and the connection that carries it on each endpoint. */
interface Placement<I extends Instrument> {
  key: Key;
  instrument: I;
  feed: Feed;
  /** What the upstream is asked for. It stays up for `LINGER_MS` after clients start to want less. */
  demand: Demand;
  connections: Map<EndpointSpec<I>, UpstreamConnection<I>>;
  refusedEndpoints: Set<EndpointSpec<I>>;
  cancelLinger?: Cancel;
}

/** How long an unwanted subscription is kept, so that a client that reconnects or changes channel can reuse it. */
const LINGER_MS = 5000;
const CHECK_MS = 5000;

/** Decides which connections carry each instrument. It uses as few as the limits allow. */
export class InstrumentAllocator<I extends Instrument> {
  readonly connections: ConnectionPool<I>;
  private readonly host: SourceHost;
  private readonly stopChecking: Cancel;
  private readonly placements = new Map<Feed, Placement<I>>();
  /** Instruments that are waiting for room on an endpoint, longest waiting first. */
  private readonly waiting = new Set<Placement<I>>();

  constructor(
    private readonly spec: UpstreamSpec<I>,
    private readonly directory: Directory<I>,
    limits: PoolLimits,
    owner: Omit<ConnectionPoolOwner<I>, "refused">,
    private readonly environment: Environment,
  ) {
    this.host = owner.host;
    this.connections = new ConnectionPool(spec, limits, { ...owner, refused: this.refuse.bind(this) }, environment);
    this.stopChecking = every(environment.clock, CHECK_MS, () => this.check());
  }

  /** Throws an ApiError if a new instrument cannot be served. */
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

  /**
   * Applies a new list: follows its halts, resubscribes instruments whose key has changed, and ends those that expired
   * or left the list.
   */
  relist(): void {
    if (this.placements.size === 0) return;
    const moved: Feed[] = [];
    for (const placement of [...this.placements.values()]) {
      const listed = this.servable(placement.instrument);
      if (listed instanceof ApiError) this.end(placement, listed);
      else if (this.spec.key(listed) !== placement.key) {
        this.lower(placement, NO_DEMAND);
        moved.push(placement.feed);
      } else {
        placement.feed.instrument = placement.instrument = listed;
        this.apply(placement, placement.demand);
      }
    }
    // Resubscribe only after all old keys are released, as one instrument may have been given another's key.
    for (const feed of moved) {
      feed.ask();
      if (feed.refusal) feed.refuse(feed.refusal);
    }
    this.host.commit();
  }

  depthOf(feed: Feed): number | undefined {
    const endpoints = [...(this.placements.get(feed)?.connections.keys() ?? [])];
    return endpoints.length > 0 ? Math.max(...endpoints.map(({ depth }) => depth)) : undefined;
  }

  stop(): void {
    this.stopChecking();
    for (const { cancelLinger } of this.placements.values()) cancelLinger?.();
    this.connections.stop();
    for (const held of [this.placements, this.waiting]) held.clear();
  }

  /** Looks the instrument up in the current list, since its old key may now belong to another contract. */
  private servable(known: I): I | ApiError {
    const { catalog, isIncomplete } = this.directory;
    const listed = catalog.find(known.symbol) ?? (isIncomplete ? known : undefined);
    if (!listed) return new ApiError("unknown_symbol", `${known.symbol} is no longer in the upstream's list.`);
    const isOver = hasExpired(listed, unixSeconds(this.environment.clock.now()));
    return isOver ? new ApiError("unknown_symbol", `${listed.symbol} has expired.`) : listed;
  }

  private check(): void {
    if (this.placements.size === 0) return;
    const now = unixSeconds(this.environment.clock.now());
    const placements = [...this.placements.values()];
    if (placements.some(({ instrument }) => hasExpired(instrument, now))) this.relist();
    // Only a new list can tell that a halt is over.
    if (placements.some(({ instrument }) => instrument.isHalted)) this.directory.missed();
    // An instrument whose halt has ended may have found every connection full.
    for (const placement of this.waiting) if (placement.connections.size === 0) this.apply(placement, placement.demand);
    this.host.commit();
  }

  private end(placement: Placement<I>, refusal: ApiError): void {
    this.lower(placement, NO_DEMAND);
    placement.feed.refuse(refusal);
  }

  private place(feed: Feed): Placement<I> {
    // A feed's instrument comes from its own source's catalog.
    const instrument = this.servable(feed.instrument as I);
    if (instrument instanceof ApiError) throw instrument;
    const [base] = this.spec.endpoints;
    const key = this.spec.key(instrument);
    if (base.modes(instrument, Detail.book).length === 0) {
      throw new ApiError("upstream_refused", `The upstream does not serve ${instrument.symbol}.`);
    }
    for (const { feeds } of this.connections.inUse) {
      const sameKeySymbol = feeds.get(key)?.instrument.symbol;
      if (sameKeySymbol)
        throw new ApiError("upstream_refused", `${instrument.symbol} is being served as ${sameKeySymbol}.`);
    }
    const connections: Placement<I>["connections"] = new Map();
    if (!instrument.isHalted) {
      const connection = this.connections.withRoom(base) ?? this.reclaimFor(base);
      if (!connection)
        throw new ApiError("limit_exceeded", `The upstream's connections have no room for ${instrument.symbol}.`);
      connections.set(base, connection);
    }
    const placement = {
      key,
      instrument,
      feed,
      demand: NO_DEMAND,
      connections,
      refusedEndpoints: new Set<EndpointSpec<I>>(),
    };
    this.host.feed(instrument);
    this.placements.set(feed, placement);
    return placement;
  }

  /** Puts the instrument on each endpoint that the demand needs, and takes it off the others. */
  private apply(placement: Placement<I>, demand: Demand): void {
    const { key, instrument, feed, connections } = placement;
    const { endpoints } = this.spec;
    placement.demand = demand;
    let lacksRoom = false;
    let shallower = 0;
    for (const endpoint of endpoints) {
      const isNeeded =
        endpoint === endpoints[0] || endpoint.carriesQuotes ? demand.detail !== Detail.none : demand.depth > shallower;
      shallower = Math.max(shallower, endpoint.depth);
      if (
        !isNeeded ||
        instrument.isHalted ||
        placement.refusedEndpoints.has(endpoint) ||
        endpoint.modes(instrument, demand.detail).length === 0
      ) {
        this.takeOff(placement, endpoint);
        continue;
      }
      const connection = connections.get(endpoint) ?? this.connections.withRoom(endpoint);
      connection?.set(key, instrument, feed, demand.detail);
      if (connection) connections.set(endpoint, connection);
      else lacksRoom = true;
    }
    if (instrument.isHalted) {
      // The book is made first, so that one which has never been live has this reason too.
      feed.book(endpoints[0].depth);
      feed.interrupt("halted");
    }
    if (lacksRoom) this.waiting.add(placement);
    else this.waiting.delete(placement);
  }

  /** Reduces the demand at once, and offers any room that this frees to the waiting instruments. */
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

  /**
   * Handles the upstream's refusal. On the first endpoint it ends the instrument; on a deeper one it only costs levels.
   */
  private refuse(feed: Feed, endpoint: EndpointSpec<I>, cause: string): void {
    const placement = this.placements.get(feed);
    if (!placement) return;
    const { symbol } = placement.instrument;
    if (endpoint !== this.spec.endpoints[0]) {
      this.environment.log.warn(`The upstream does not give ${endpoint.depth} levels of ${symbol}: ${cause}.`);
      placement.refusedEndpoints.add(endpoint);
      this.takeOff(placement, endpoint);
      return;
    }
    this.end(
      placement,
      new ApiError("upstream_refused", `The upstream refused ${symbol}: ${cause.replace(/\.$/, "")}.`),
    );
  }

  /**
   * Frees a connection for the first endpoint by emptying the deepest one. Serving an instrument matters more than depth.
   */
  private reclaimFor(base: EndpointSpec<I>): UpstreamConnection<I> | undefined {
    const [deepest] = this.connections.inUse.sort(
      (a, b) => b.endpoint.depth - a.endpoint.depth || a.feeds.size - b.feeds.size,
    );
    if (!deepest || deepest.endpoint === base || this.connections.isEndpointAtLimit(base)) return undefined;
    for (const placement of this.placements.values()) {
      if (placement.connections.get(deepest.endpoint) !== deepest) continue;
      this.takeOff(placement, deepest.endpoint);
      this.waiting.add(placement);
    }
    return this.connections.withRoom(base);
  }

  private takeOff({ key, connections }: Placement<I>, endpoint: EndpointSpec<I>): void {
    const connection = connections.get(endpoint);
    if (!connection) return;
    connections.delete(endpoint);
    connection.remove(key);
    if (connection.feeds.size === 0) this.connections.emptied(connection);
  }
}
