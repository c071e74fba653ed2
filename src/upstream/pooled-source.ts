import type { Source, SourceHost, SourceStatus } from "../market/contracts/source.js";
import type { Demand } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import type { Catalog } from "../market/instruments/catalog.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { Environment } from "../runtime/environment.js";
import { type PoolLimits, statusOf } from "./connection-set.js";
import type { Directory } from "./lists/directory.js";
import { Pool } from "./pool.js";
import { type Rate, SlidingWindowLimiter } from "./rate-limiter.js";
import type { UpstreamSpec } from "./spec.js";

/** What every upstream is configured with. `Secret` names the parts of its login. */
export interface UpstreamOptions<Secret extends string = never> {
  /** Paths of the instrument list, with commas between. Without it, the list is downloaded into `cacheDir`. */
  instruments?: string;
  cacheDir: string;
  /** Replaces the scheme and host of every address. */
  upstream?: string;
  /** The most levels to ask for, where there is a choice. */
  depth?: number;
  limits?: PoolLimits;
  /** Reads the secrets again on every call. Throws if one is not set. */
  credentials(): Record<Secret, string>;
}

/** For upstreams that state no limit: enough for five connections, deeper feeds too, to come back twice a minute. */
const usualAttempts = (connections: number): Rate[] => [
  { count: Math.min(Math.max(30 * connections, 60), 150), perMs: 600_000 },
];

/** A source made of a broker's lanes and its list of instruments. A `Pool` manages its connections. */
export class PooledSource<I extends Instrument> implements Source {
  private pool: Pool<I> | undefined;

  constructor(
    readonly name: string,
    private readonly spec: UpstreamSpec<I>,
    private readonly directory: Directory<I>,
    private readonly options: UpstreamOptions,
    private readonly environment: Environment,
  ) {}

  get catalog(): Catalog<I> {
    return this.directory.catalog;
  }

  get listReport(): Directory<I>["report"] {
    return this.directory.report;
  }

  get acceptsUnknown(): boolean {
    return this.directory.isOpenEnded === true;
  }

  async start(host: SourceHost): Promise<void> {
    // Fail at the start if a secret is missing.
    this.options.credentials();
    const { spec, directory, environment } = this;
    const attempts = new SlidingWindowLimiter(spec.attempts ?? usualAttempts(spec.maxConnections), environment.clock);
    await directory.start?.({
      attempts,
      changed: () => this.pool?.relist(),
      askOpenSocket: () => this.pool?.connections.askForList() === true,
    });
    this.pool = new Pool(spec, directory, this.options.limits ?? {}, attempts, host, environment);
  }

  stop(): void {
    this.directory.stop?.();
    this.pool?.stop();
    this.pool = undefined;
  }

  /** `list_faults` says which parts of the list are missing or old, and why. */
  status(): SourceStatus & { list_faults?: string[] } {
    const { fault, report } = this.directory;
    const pooled = this.pool?.connections.status() ?? { state: "idle" };
    const status = pooled.state === "idle" && fault ? statusOf(fault) : pooled;
    const listFaults = (report?.failedParts ?? []).map(
      ({ part, cause, hasCopy }) => `${part} is ${hasCopy ? "an older copy" : "missing"}. ${cause}`,
    );
    return listFaults.length > 0 ? { ...status, list_faults: listFaults } : status;
  }

  want(feed: Feed, demand: Demand): void {
    this.pool?.want(feed, demand);
  }

  depthOf(feed: Feed): number | undefined {
    return this.pool?.depthOf(feed);
  }

  onUnknown(): void {
    this.directory.missed?.();
  }
}
