import type { Listing, Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { Refusal } from "../market/refusal.js";
import type { Demand } from "../market/source.js";
import { type Cancel, type Clock, every, unixSeconds } from "../runtime/clock.js";
import type { HttpResponse } from "./engines/engine.js";
import type { PolledView } from "./polled-views.js";
import { refuse } from "./responses.js";

type CreateView = (parameters: URLSearchParams) => PolledView;

const LEASE_MS = 15_000;
const FIRST_DATA_MS = 2000;
const MAX_LEASES = 10_000;

/** A route that shows one instrument. A query keeps its instrument subscribed for a while, and its answer until that changes. */
export class PolledRoute {
  private readonly leases = new Map<string, Lease>();
  private readonly stopSweeping: Cancel;

  constructor(
    private readonly createView: CreateView,
    private readonly market: Market,
    private readonly clock: Clock,
  ) {
    this.stopSweeping = every(clock, LEASE_MS, () => this.sweep());
  }

  get(query: string): HttpResponse | Promise<HttpResponse> {
    const lease = this.leases.get(query) ?? this.open(query);
    lease.used = true;
    return lease.firstData?.then(() => lease.answer()) ?? lease.answer();
  }

  stop(): void {
    this.stopSweeping();
    for (const [query, lease] of this.leases) this.end(query, lease);
  }

  private open(query: string): Lease {
    const parameters = new URLSearchParams(query);
    const symbol = parameters.get("symbol");
    if (!symbol) throw new Refusal("invalid_request", "Name the instrument, as in ?symbol=KCN/EUR.");
    const view = parseView(this.createView, parameters);
    const lease = new Lease(this.market.listing(symbol), view, this.clock);
    this.leases.set(query, lease);
    for (const [oldestQuery, oldest] of this.leases) {
      if (this.leases.size <= MAX_LEASES) break;
      this.end(oldestQuery, oldest);
    }
    return lease;
  }

  private sweep(): void {
    for (const [query, lease] of this.leases) {
      if (!lease.used || lease.refusal) this.end(query, lease);
      lease.used = false;
    }
  }

  private end(query: string, lease: Lease): void {
    this.leases.delete(query);
    lease.end();
  }
}

function parseView(create: CreateView, parameters: URLSearchParams): PolledView {
  try {
    return create(parameters);
  } catch (error) {
    throw error instanceof Refusal ? new Refusal("invalid_request", error.message) : error;
  }
}

class Lease implements Watcher {
  readonly demand: Demand;
  used = true;
  refusal: Refusal | undefined;
  /** Set while a source that subscribes on demand is given a moment to deliver. */
  firstData: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;
  private response: HttpResponse | undefined;

  constructor(
    private readonly listing: Listing,
    private readonly view: PolledView,
    private readonly clock: Clock,
  ) {
    this.demand = view.demand;
    listing.watch(this);
    if (view.isLive(listing) || !listing.feed.source.want) return;
    this.firstData = new Promise((resolve) => {
      const cancel = clock.after(FIRST_DATA_MS, () => this.stopWaiting?.());
      this.stopWaiting = () => {
        cancel();
        this.firstData = this.stopWaiting = undefined;
        resolve();
      };
    });
  }

  changed(): void {
    this.response = undefined;
    if (this.view.isLive(this.listing)) this.stopWaiting?.();
  }

  refused(refusal: Refusal): void {
    this.refusal = refusal;
    this.response = refuse(refusal);
    this.stopWaiting?.();
  }

  end(): void {
    this.listing.unwatch(this);
    this.stopWaiting?.();
  }

  answer(): HttpResponse {
    this.response ??= { status: 200, body: Buffer.from(this.render()) };
    return this.response;
  }

  private render(): string {
    const { listing, view } = this;
    const members = view.members(listing, unixSeconds(this.clock.now()));
    return `{"symbol":${JSON.stringify(listing.instrument.symbol)},${members}${view.isLive(listing) ? "" : ',"stale":true'}}`;
  }
}
