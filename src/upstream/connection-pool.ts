import type { SourceHost, SourceStatus } from "../market/contracts/source.js";
import type { Feed } from "../market/feed.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { SourceClock } from "../market/source-clock.js";
import type { Cancel } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { UpstreamConnection } from "./connection.js";
import { statusOf } from "./fault.js";
import type { SlidingWindowLimiter } from "./rate-limiter.js";
import type { EndpointSpec, PoolLimits, UpstreamSpec } from "./upstream-spec.js";

export interface ConnectionPoolOwner<I extends Instrument> {
  host: SourceHost;
  sourceClock: SourceClock;
  /** Counts attempts to connect, for all of the source's sockets together. */
  attempts: SlidingWindowLimiter;
  refused(feed: Feed, endpoint: EndpointSpec<I>, cause: string): void;
}

/**
 * The share of attempts to connect that deeper endpoints may use. The rest is kept for the first endpoint, which every
 * instrument needs.
 */
const DEEP_SHARE = 2 / 3;

const tightest = (...bounds: (number | undefined)[]) => Math.min(...bounds.map((bound) => bound ?? Infinity));

/** An upstream's connections: opens them within its limits, and closes those that stay empty. */
export class ConnectionPool<I extends Instrument> {
  private readonly all = new Set<UpstreamConnection<I>>();
  /** Empty connections that are kept for reuse, with the timers that will close them. */
  private readonly idle = new Map<UpstreamConnection<I>, Cancel>();

  constructor(
    private readonly spec: UpstreamSpec<I>,
    private readonly limits: PoolLimits,
    private readonly owner: ConnectionPoolOwner<I>,
    private readonly environment: Environment,
  ) {}

  get inUse(): UpstreamConnection<I>[] {
    return [...this.all].filter((connection) => !this.idle.has(connection));
  }

  status(): SourceStatus {
    const connections = this.inUse;
    if (connections.length === 0) return { state: "idle" };
    // The source is live as long as the first endpoint works. A deeper endpoint's fault only costs levels, and a
    // connection that is still opening, or waits for its turn to, is no outage of the others.
    const isBase = ({ endpoint }: UpstreamConnection<I>) => endpoint === this.spec.endpoints[0];
    const base = connections.filter(isBase);
    const outage = base.find(({ fault }) => fault && !fault.isOwnLimit)?.fault;
    const faulty = connections.find(({ fault }) => fault);
    const fault = outage ?? faulty?.fault;
    if (outage || !base.some(({ isReady }) => isReady)) return fault ? statusOf(fault) : { state: "connecting" };
    const overdue = connections.reduce((sum, connection) => sum + connection.overdue, 0);
    const otherFeed = faulty?.endpoint.carriesQuotes ? "the feed of quotes and trades" : "a deeper feed";
    const reasons = [
      faulty && `${isBase(faulty) ? "a further connection waits" : `${otherFeed} is down`}: ${fault?.reason}`,
      this.spec.otherFault?.(),
      overdue > 0 && `asking again for subscriptions that have delivered nothing (${overdue})`,
    ];
    return { state: "live", reason: reasons.filter(Boolean).join("; ") || undefined };
  }

  /** Requests the list of instruments on an open socket. Returns false if no socket can do that. */
  askForList(): boolean {
    const connection = [...this.all].find(({ isReady, socket }) => isReady && socket.options?.askForList);
    connection?.socket.options?.askForList?.(connection);
    return connection !== undefined;
  }

  isEndpointAtLimit(endpoint: EndpointSpec<I>): boolean {
    const limit = this.limits.enableConnectionPooling === false ? 1 : (endpoint.maxConnections ?? Infinity);
    return this.of(endpoint).length >= limit;
  }

  /** Finds or opens a connection with room, if the limits allow. The caller must put an instrument on it at once. */
  withRoom(endpoint: EndpointSpec<I>): UpstreamConnection<I> | undefined {
    const capacity = tightest(endpoint.instrumentsPerConnection, this.limits.maxSymbolsPerWebsocket);
    const available = this.of(endpoint).find(({ feeds }) => feeds.size < capacity);
    if (available) {
      this.endIdling(available);
      return available;
    }
    if (this.isEndpointAtLimit(endpoint)) return undefined;
    if (this.all.size >= tightest(this.spec.maxConnections, this.limits.maxWebsocketConnections)) {
      const [spare] = this.idle.keys();
      if (!spare) return undefined;
      this.close(spare);
    }
    return this.open(endpoint);
  }

  /** Call when a connection's last instrument has left. Closes it, now or after `keepEmptyMs`. */
  emptied(connection: UpstreamConnection<I>): void {
    const { keepEmptyMs } = this.spec;
    const close = () => this.close(connection);
    if (keepEmptyMs && !connection.socket.fault)
      this.idle.set(connection, this.environment.clock.after(keepEmptyMs, close));
    else close();
  }

  paused(): void {
    for (const connection of this.all) connection.paused();
  }

  stop(): void {
    for (const connection of this.all) this.close(connection);
  }

  private of(endpoint: EndpointSpec<I>): UpstreamConnection<I>[] {
    return [...this.all].filter((connection) => connection.endpoint === endpoint);
  }

  private open(endpoint: EndpointSpec<I>): UpstreamConnection<I> {
    const { host, sourceClock, attempts } = this.owner;
    const { endpoints } = this.spec;
    const carriesQuotes = endpoint === (endpoints.find((other) => other.carriesQuotes) ?? endpoints[0]);
    const owner = {
      host,
      sourceClock,
      carriesQuotes,
      budget: { attempts, share: carriesQuotes || endpoint === endpoints[0] ? 1 : DEEP_SHARE },
      refused: (feed: Feed, cause: string) => this.owner.refused(feed, endpoint, cause),
      // Close an empty connection that has dropped, rather than spend an attempt on reconnecting it.
      dropped: () => {
        for (const connection of this.idle.keys()) if (connection.socket.fault) this.close(connection);
      },
    };
    const connection = new UpstreamConnection(endpoint, owner, this.environment);
    this.all.add(connection);
    return connection;
  }

  private endIdling(connection: UpstreamConnection<I>): void {
    this.idle.get(connection)?.();
    this.idle.delete(connection);
  }

  private close(connection: UpstreamConnection<I>): void {
    this.endIdling(connection);
    connection.close();
    this.all.delete(connection);
  }
}
