import type { Source, SourceHost, SourceStatus } from "../market/contracts/source.js";
import type { Demand } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import type { Catalog } from "../market/instruments/catalog.js";
import type { Instrument } from "../market/instruments/instrument.js";
import { prefixOf, withoutPrefix } from "../market/instruments/venue-prefix.js";
import { SourceClock } from "../market/source-clock.js";
import type { Environment } from "../runtime/environment.js";
import { statusOf } from "./fault.js";
import { InstrumentAllocator } from "./instrument-allocator.js";
import { Directory, describeFailure } from "./lists/directory.js";
import { type Rate, SlidingWindowLimiter } from "./rate-limiter.js";
import type { UpstreamOptions, UpstreamSpec } from "./upstream-spec.js";

/** What a source and its instruments are called. */
export interface Naming {
  /** The value of `--source`. */
  name: string;
  /** For a source of one venue: what its instruments' names begin with, in upper case and without the colon. */
  prefix?: string;
  /** Set if the venue's instruments are listed without the prefix, which clients may still add. */
  hasBareNames?: boolean;
}

/** For upstreams that state no limit: enough for five connections, deeper feeds too, to come back twice a minute. */
const defaultAttempts = (connections: number): Rate[] => [
  { count: Math.min(Math.max(30 * connections, 60), 150), perMs: 600_000 },
];

/** The source that an `UpstreamSpec` describes. It joins a list of instruments to a pool of connections. */
export class PooledSource<I extends Instrument> implements Source {
  readonly name: string;
  readonly venue: string | undefined;
  readonly hasBareNames: boolean;
  readonly directory: Directory<I>;
  readonly sourceClock: SourceClock;
  readonly firstBookMs: number | undefined;
  isLoading = false;
  private allocator: InstrumentAllocator<I> | undefined;

  constructor(
    { name, prefix, hasBareNames = false }: Naming,
    private readonly spec: UpstreamSpec<I>,
    private readonly options: UpstreamOptions,
    private readonly environment: Environment,
  ) {
    this.name = name;
    this.venue = prefix;
    this.hasBareNames = hasBareNames;
    this.directory = new Directory(spec.list, environment);
    this.sourceClock = new SourceClock(environment);
    this.firstBookMs = spec.firstBookMs;
  }

  get catalog(): Catalog<I> {
    return this.directory.catalog;
  }

  get acceptsUnknown(): boolean {
    return this.directory.isIncomplete;
  }

  findPrefixed(name: string): I | undefined {
    return this.hasBareNames && prefixOf(name) === this.venue ? this.catalog.findBare(name) : undefined;
  }

  assumeInstrument(symbol: string): Instrument | undefined {
    const { venue, hasBareNames } = this;
    if (prefixOf(symbol) !== venue) return hasBareNames || !venue ? { symbol } : undefined;
    if (!hasBareNames) return { symbol };
    const bare = withoutPrefix(symbol);
    return bare.includes(":") ? undefined : { symbol: bare, venue };
  }

  async start(host: SourceHost): Promise<void> {
    const { spec, directory, options, environment } = this;
    // Fail at the start if a secret is missing or malformed.
    options.credentials();
    spec.checkCredentials?.();
    const attempts = new SlidingWindowLimiter(spec.attempts ?? defaultAttempts(spec.maxConnections), environment.clock);
    const askOpenSocket = () => this.allocator?.connections.askForList() === true;
    const owner = { host, attempts, sourceClock: this.sourceClock };
    this.allocator = new InstrumentAllocator(spec, directory, options, owner, environment);
    this.isLoading = true;
    try {
      await directory.start({ attempts, askOpenSocket }, () => this.allocator?.relist());
    } catch (error) {
      this.stop();
      throw error;
    } finally {
      this.isLoading = false;
    }
  }

  stop(): void {
    this.directory.stop();
    this.allocator?.stop();
    this.allocator = undefined;
  }

  /** `list_faults` says which parts of the list are missing or old, and why. */
  status(): SourceStatus & { list_faults?: string[] } {
    const { fault, report } = this.directory;
    const pooled = this.allocator?.connections.status() ?? { state: "idle" };
    if (pooled.state === "idle" && this.isLoading && !fault)
      return { state: "connecting", reason: "its list is loading" };
    const status = pooled.state === "idle" && fault ? statusOf(fault) : pooled;
    return report.failedParts.length > 0 ? { ...status, list_faults: report.failedParts.map(describeFailure) } : status;
  }

  want(feed: Feed, demand: Demand): void {
    this.allocator?.want(feed, demand);
  }

  depthOf(feed: Feed): number | undefined {
    return this.allocator?.depthOf(feed);
  }

  onUnknown(name?: string): void {
    if (name === undefined || this.mayList(name)) this.directory.missed();
  }

  paused(): void {
    this.allocator?.connections.paused();
    this.directory.loadDue();
  }

  /** Whether a newer list could have the name. Another depthcast may relay any. */
  private mayList(name: string): boolean {
    const [first] = this.catalog.all();
    return prefixOf(name) === this.venue || this.catalog.hasPrefixOf(name) || first?.isRelayed === true;
  }
}
