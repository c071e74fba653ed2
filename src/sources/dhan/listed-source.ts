import { join } from "node:path";
import { Catalog } from "../../market/catalog.js";
import type { Feed } from "../../market/feed.js";
import { INDIAN_HOURS } from "../../market/indian-markets.js";
import { messageOf } from "../../market/refusal.js";
import type { Demand, Source, SourceHost, SourceStatus } from "../../market/source.js";
import { type Cancel, every } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";
import { DailyDownload } from "../upstream/daily-download.js";
import type { Broker } from "../upstream/lane.js";
import { redirect } from "../upstream/link.js";
import { Pool, type PoolLimits } from "../upstream/pool.js";
import { readDhanInstruments } from "./instruments.js";
import { type DhanInstrument, dhanKey, SEGMENTS } from "./segments.js";

const LIST_URL = "https://images.dhan.co/api-data/api-scrip-master.csv";
const REFRESH_MS = 15 * 60_000;

export interface BrokerOptions {
  /** The path of Dhan's instrument list. Without it, the list is downloaded into `cacheDir`. */
  instruments?: string;
  cacheDir: string;
  upstream?: string;
  limits?: PoolLimits;
  /** Throws if they are not set. */
  credentials(): { clientId: string; accessToken: string };
}

/** A broker on the shared pool whose instruments are named from Dhan's public list. */
export class ListedSource implements Source {
  catalog = new Catalog<DhanInstrument>();
  private pool: Pool<DhanInstrument> | undefined;
  private stopRefreshing: Cancel | undefined;

  constructor(
    readonly name: string,
    private readonly broker: Broker<DhanInstrument>,
    private readonly options: BrokerOptions,
    private readonly environment: SourceEnvironment,
  ) {}

  async start(host: SourceHost): Promise<void> {
    const { credentials, instruments, limits = {} } = this.options;
    credentials();
    this.use(await (instruments ? readDhanInstruments(instruments, this.environment.log) : this.downloadDaily()));
    this.pool = new Pool(this.broker, limits, host, this.environment);
  }

  stop(): void {
    this.stopRefreshing?.();
    this.pool?.stop();
    this.pool = undefined;
  }

  status(): SourceStatus {
    return this.pool?.status() ?? { state: "idle" };
  }

  want(feed: Feed, demand: Demand): void {
    this.pool?.want(feed, demand);
  }

  depthOf(feed: Feed): number | undefined {
    return this.pool?.depthOf(feed);
  }

  private async downloadDaily(): Promise<Catalog<DhanInstrument>> {
    const { clock, log } = this.environment;
    const url = redirect(LIST_URL, this.options.upstream?.replace(/^ws/, "http"));
    const cachePath = join(this.options.cacheDir, `dhan-instruments-${new URL(url).hostname.replace(/\W/g, "-")}.csv`);
    const download = new DailyDownload(url, cachePath, (path) => readDhanInstruments(path, log), this.environment);
    const catalog = await download.load();
    const cancel = every(clock, REFRESH_MS, () =>
      download.refresh().then(
        (fresh) => fresh && this.use(fresh),
        (error) => log.warn(`${messageOf(error)}. Keeping the last list.`),
      ),
    );
    this.stopRefreshing = () => {
      cancel();
      download.stop();
    };
    return catalog;
  }

  private use(catalog: Catalog<DhanInstrument>): void {
    let byId: Map<number, DhanInstrument> | undefined;
    catalog.findByAlias = (name) => {
      const [, segmentName, digits] = /^(\w+):(\d{1,9})$/.exec(name) ?? [];
      const segment = SEGMENTS.find((candidate) => candidate.name === segmentName);
      if (!segment) return undefined;
      const securityId = Number(digits);
      byId ??= new Map([...catalog.all()].map((listed) => [dhanKey(listed.segment.code, listed.securityId), listed]));
      const unlisted = {
        symbol: `${segment.name}:${securityId}`,
        segment,
        securityId,
        hours: INDIAN_HOURS[segment.exchange],
      };
      return byId.get(dhanKey(segment.code, securityId)) ?? unlisted;
    };
    this.catalog = catalog;
  }
}
