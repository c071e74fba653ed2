import type { Source, SourceHost, SourceStatus } from "../market/contracts/source.js";
import { DecodeErrorLog } from "../market/decode-error-log.js";
import { type Demand, Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import { Catalog } from "../market/instruments/catalog.js";
import type { Instrument } from "../market/instruments/instrument.js";
import { withPrefix } from "../market/instruments/venue-prefix.js";
import { type Cancel, elapsedMs, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import type { Bus } from "./bus.js";
import type { ReceivedCatalog } from "./catalog-transfer.js";
import { EdgeSession, type SessionOwner } from "./edge-session.js";
import { BEATS_PER_SECOND, subjects } from "./messages.js";
import { NatsLink, type NatsOptions } from "./nats-link.js";
import { Standbys } from "./standbys.js";
import { TradeRecovery } from "./trade-recovery.js";

/** How long a starting edge waits for the list of instruments before it takes any name instead. */
const FIRST_CATALOG_MS = 1500;
/** An unwanted instrument stays subscribed this long, so that a client that returns needs no new snapshot. */
const LINGER_MS = 5000;

/** Makes this server an edge, which takes what its clients want from a feed node. */
export class NatsSource implements Source {
  readonly name = "nats";
  readonly keepsOwnTime = true;
  catalog = new Catalog();
  acceptsUnknown = true;
  isAwaitingCatalog = true;
  simulated = false;
  private readonly wanted: SessionOwner["wanted"] = new Map();
  private readonly lingering = new Map<string, Cancel>();
  private readonly link: NatsLink;
  private host: SourceHost | undefined;
  private session: EdgeSession | undefined;
  private standbys: Standbys | undefined;
  private catalogDigest: string | undefined;
  private onCatalog = () => {};

  constructor(
    private readonly options: NatsOptions,
    private readonly environment: Environment,
  ) {
    this.link = new NatsLink(options, (bus) => this.use(bus, this.host as SourceHost), environment);
  }

  async start(host: SourceHost): Promise<void> {
    this.host = host;
    await this.link.connect();
    if (this.link.fault) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, FIRST_CATALOG_MS);
      this.onCatalog = () => resolve(clearTimeout(timer));
    });
  }

  stop(): Promise<void> {
    for (const cancel of this.lingering.values()) cancel();
    return this.link.stop();
  }

  status(): SourceStatus {
    const { fault } = this.link;
    if (fault) return { state: /authorization|authentication/i.test(fault) ? "refused" : "down", reason: fault };
    if (!this.session?.epoch) return { state: "down", reason: "no feed node answers" };
    if (this.session.isBehind) return { state: "down", reason: "the feed node's updates come late or not at all" };
    return this.session.isFeedReady ? { state: "live" } : { state: "down", reason: "the feed node's sources are down" };
  }

  want(feed: Feed, demand: Demand): void {
    const { key } = feed;
    this.lingering.get(key)?.();
    this.lingering.delete(key);
    if (demand.detail !== Detail.none) {
      feed.held = true;
      const recovery =
        this.wanted.get(key)?.recovery ?? new TradeRecovery(feed, () => elapsedMs(this.environment.clock));
      this.wanted.set(key, { feed, demand, recovery });
      this.session?.sync(key);
      this.standbys?.sync(key);
    } else if (this.wanted.has(key)) {
      this.lingering.set(
        key,
        this.environment.clock.after(LINGER_MS, () => this.release(feed)),
      );
    }
  }

  /** The prefix is kept, because only the feed node knows whether the bare name means the same. */
  findPrefixed(name: string): Instrument | undefined {
    const bare = this.catalog.findBare(name);
    return bare && withPrefix(bare);
  }

  onUnknown(name = ""): void {
    this.session?.missed(name);
  }

  paused(): void {
    this.session?.paused();
  }

  private release(feed: Feed): void {
    this.lingering.delete(feed.key);
    this.wanted.delete(feed.key);
    this.session?.sync(feed.key);
    this.standbys?.sync(feed.key);
    feed.release();
    this.host?.commit();
  }

  private use(bus: Bus, host: SourceHost): () => void {
    const { clock, log } = this.environment;
    const begin = (epoch?: string) => {
      this.session = new EdgeSession(bus, subjects(this.options.subject), owner, epoch);
    };
    if (this.options.standby) this.standbys = new Standbys(bus, subjects(this.options.subject), this.wanted);
    const owner: SessionOwner = {
      ...{ host, clock, wanted: this.wanted, standbys: this.standbys },
      decodeErrors: new DecodeErrorLog(host, this.environment),
      catalogDigest: () => this.catalogDigest,
      useCatalog: (catalog) => this.useCatalog(catalog),
      broken(cause, epoch) {
        log.warn(`Starting afresh: ${cause}.`);
        begin(epoch);
      },
    };
    begin();
    const stopBeating = every(clock, 1000 / BEATS_PER_SECOND, () => {
      this.session?.beat();
      this.standbys?.beat();
    });
    return () => {
      stopBeating();
      this.session?.end();
      this.standbys?.stop();
      this.session = this.standbys = undefined;
    };
  }

  private useCatalog({
    catalog,
    simulated,
    digest,
    unchanged,
    accepts_unknown = false,
    accepts_ids,
  }: ReceivedCatalog): void {
    if (!unchanged) [this.catalog, this.simulated, this.catalogDigest] = [catalog, simulated, digest];
    this.catalog.findByAlias = accepts_ids
      ? (symbol) => (/^\w+:\d{1,9}$/.test(symbol) ? { symbol, isUnresolved: true } : undefined)
      : undefined;
    this.acceptsUnknown = accepts_unknown;
    this.isAwaitingCatalog = false;
    this.onCatalog();
  }
}
