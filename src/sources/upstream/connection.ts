import type { Feed } from "../../market/feed.js";
import type { Instrument } from "../../market/instrument.js";
import type { SourceHost } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import type { Lane, Wire } from "./lane.js";
import { type Fault, Link } from "./link.js";

const COMPLAINT_GAP_MS = 5000;

/** One link of a lane, kept subscribed to the instruments that the pool has put on it. */
export class UpstreamConnection<I extends Instrument> implements Wire {
  readonly feeds = new Map<number, Feed>();
  readonly link: Link;
  private readonly wanted = new Set<I>();
  private subscribed = new Set<I>();
  private isSyncDue = false;
  private complainedAt = -Infinity;

  constructor(
    readonly lane: Lane<I>,
    private readonly host: SourceHost,
    private readonly environment: SourceEnvironment,
  ) {
    this.link = new Link(
      {
        endpoint: () => lane.endpoint(),
        opened: () => this.sync(),
        frame: (frame) => {
          lane.decode(frame, this);
          host.commit();
        },
        dropped: () => {
          this.subscribed.clear();
          for (const feed of this.feeds.values()) feed.book(lane.depth).interrupt();
          host.commit();
        },
      },
      environment,
    );
    this.link.connect();
  }

  add(instrument: I, feed: Feed): void {
    this.feeds.set(this.lane.key(instrument), feed);
    this.wanted.add(instrument);
    if (!this.isSyncDue) this.environment.clock.defer(() => this.sync());
    this.isSyncDue = true;
  }

  remove(instrument: I): void {
    const key = this.lane.key(instrument);
    this.feeds.get(key)?.book(this.lane.depth).interrupt();
    this.feeds.delete(key);
    this.wanted.delete(instrument);
    // At once: if it is wanted again, only a new subscription brings a fresh book.
    if (this.subscribed.delete(instrument)) this.link.send(this.lane.request("unsubscribe", [instrument]));
  }

  malformed(cause: string): void {
    const { clock, log } = this.environment;
    this.host.countDecodeError();
    if (clock.now() - this.complainedAt < COMPLAINT_GAP_MS) return;
    this.complainedAt = clock.now();
    log.warn(`Skipped ${cause}.`);
  }

  disconnected(fault: Fault): void {
    // The packets before it in the frame are good.
    this.host.commit();
    this.link.fail(fault);
  }

  private sync(): void {
    this.isSyncDue = false;
    if (!this.link.isOpen) return;
    const fresh = [...this.wanted].filter((instrument) => !this.subscribed.has(instrument));
    this.subscribed = new Set(this.wanted);
    while (fresh.length > 0)
      this.link.send(this.lane.request("subscribe", fresh.splice(0, this.lane.instrumentsPerRequest)));
  }
}
