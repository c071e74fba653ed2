import type { Catalog } from "../../market/catalog.js";
import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import type { Demand, Source, SourceHost, SourceStatus } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import type { Broker } from "./lane.js";
import type { Fault } from "./link.js";
import { Pool, type PoolLimits, statusOf } from "./pool.js";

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
  /** Reads them afresh. Throws if one is not set. */
  credentials(): Record<Secret, string>;
}

/** Where a source's instruments come from. */
export interface Directory<I extends Instrument> {
  readonly catalog: Catalog<I>;
  /** True while the catalog cannot be relied on, so that the upstream must judge each name. */
  readonly isOpenEnded?: boolean;
  /** Why there is no list. */
  readonly fault?: Fault | undefined;
  /** `changed` is called when a later list has replaced the catalog. */
  start?(changed: () => void): Promise<void>;
  stop?(): void;
  /** A client has asked for a name that nobody knows. */
  missed?(): void;
}

/** An upstream on the shared pool. */
export class PooledSource<I extends Instrument> implements Source {
  private pool: Pool<I> | undefined;

  constructor(
    readonly name: string,
    private readonly broker: Broker<I>,
    private readonly directory: Directory<I>,
    private readonly options: UpstreamOptions,
    private readonly environment: SourceEnvironment,
  ) {}

  get catalog(): Catalog<I> {
    return this.directory.catalog;
  }

  get acceptsUnknown(): boolean {
    return this.directory.isOpenEnded === true;
  }

  async start(host: SourceHost): Promise<void> {
    this.options.credentials();
    await this.directory.start?.(() => this.pool?.relist(this.catalog));
    this.pool = new Pool(this.broker, this.options.limits ?? {}, host, this.environment);
  }

  stop(): void {
    this.directory.stop?.();
    this.pool?.stop();
    this.pool = undefined;
  }

  status(): SourceStatus {
    const status = this.pool?.status() ?? { state: "idle" };
    return status.state === "idle" && this.directory.fault ? statusOf(this.directory.fault) : status;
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

/** The `depth` option, which must be one that the upstream offers. */
export function chosenDepth({ depth }: UpstreamOptions, name: string, offered: number[], usual: number): number {
  if (depth === undefined || offered.includes(depth)) return depth ?? usual;
  throw new Error(`The depth of ${name} must be one of ${offered.join(", ")}, not ${depth}.`);
}
