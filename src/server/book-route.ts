import { bookDemand } from "../channels/book/book-channel.js";
import { Buckets } from "../channels/book/buckets.js";
import { type Changes, emptyView } from "../channels/book/side-view.js";
import { parseDepth, parseGrouping } from "../channels/names.js";
import type { BookSide } from "../market/book-side.js";
import type { Listing, Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { Refusal } from "../market/refusal.js";
import type { Demand } from "../market/source.js";
import { type Cancel, type Clock, every, unixSeconds } from "../runtime/clock.js";
import type { HttpResponse } from "./engines/engine.js";
import { refuse } from "./responses.js";

const DEFAULT_DEPTH = "10";
const LEASE_MS = 15_000;
const FIRST_DATA_MS = 2000;
const MAX_LEASES = 10_000;

/** `GET /api/book`. A query keeps its instrument subscribed for a while, and its answer until the book changes. */
export class BookRoute {
  private readonly leases = new Map<string, Lease>();
  private readonly stopSweeping: Cancel;

  constructor(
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
    if (!symbol) throw new Refusal("invalid_request", "Name the instrument, as in /api/book?symbol=KCN/EUR.");
    const shape = parseShape(parameters);
    const lease = new Lease(this.market.listing(symbol), shape, this.clock);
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

interface Shape {
  depth: number;
  grouping: number;
}

function parseShape(parameters: URLSearchParams): Shape {
  try {
    return {
      depth: parseDepth(parameters.get("depth") || DEFAULT_DEPTH),
      grouping: parseGrouping(parameters.get("grouping") || "none"),
    };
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
    private readonly shape: Shape,
    private readonly clock: Clock,
  ) {
    this.demand = bookDemand(shape);
    listing.watch(this);
    if (listing.book.live || !listing.feed.source.want) return;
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
    if (this.listing.book.live) this.stopWaiting?.();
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
    const { book, instrument } = this.listing;
    const [bids, asks] = [this.renderSide(book.bids), this.renderSide(book.asks)];
    return (
      `{"symbol":${JSON.stringify(instrument.symbol)},"bids":[${bids.rows}],"asks":[${asks.rows}],` +
      `"total_bid_amount":${bids.total},"total_ask_amount":${asks.total},` +
      `"time":${unixSeconds(this.clock.now())}${book.live ? "" : ',"stale":true'}}`
    );
  }

  private renderSide(side: BookSide) {
    const { depth, grouping } = this.shape;
    const changes: Changes = [];
    const { total } = emptyView(side.side, depth).next(grouping ? new Buckets(grouping).of(side) : side, changes);
    const rows: string[] = [];
    for (let at = 0; at < changes.length; at += 3) rows.push(`[${changes[at]},${changes[at + 2]}]`);
    return { rows: rows.join(), total };
  }
}
