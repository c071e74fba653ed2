import type { Feed } from "../../market/feed.js";
import { type Instrument, isTradingAt } from "../../market/instrument.js";
import { Detail, type SourceHost } from "../../market/source.js";
import { type Cancel, every, unixSeconds } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";
import type { Lane, Session, Wire } from "./lane.js";
import { type Fault, Link } from "./link.js";

const COMPLAINT_GAP_MS = 5000;
const CHECK_MS = 15_000;
/** Checks without data, in trading hours, after which the subscriptions are renewed. One more gives up the link. */
const QUIET_CHECKS = 4;

interface Entry<I> {
  instrument: I;
  detail: Detail;
  /** The modes that the broker has been asked for on this socket. */
  subscribed: string[];
}

/** One link of a lane, kept subscribed to the instruments that the pool has put on it. */
export class UpstreamConnection<I extends Instrument> implements Wire {
  readonly feeds = new Map<number, Feed>();
  readonly link: Link<Session<I>>;
  private readonly entries = new Map<number, Entry<I>>();
  private readonly unsynced = new Set<Entry<I>>();
  private readonly stopChecking: Cancel;
  private quietChecks = 0;
  private complainedAt = -Infinity;

  constructor(
    readonly lane: Lane<I>,
    private readonly carriesQuotes: boolean,
    private readonly host: SourceHost,
    private readonly environment: SourceEnvironment,
  ) {
    const handler = {
      endpoint: () => lane.session(),
      opened: () => {
        this.quietChecks = 0;
        for (const entry of this.entries.values()) entry.subscribed = [];
        this.sync(this.entries.values());
      },
      frame: (frame: Buffer) => {
        lane.decode(frame, this);
        if (frame.length > lane.keepAliveBytes) this.quietChecks = 0;
        host.commit();
      },
      dropped: () => {
        for (const feed of this.feeds.values()) this.interrupt(feed);
        host.commit();
      },
    };
    this.link = new Link(handler, environment);
    this.stopChecking = every(environment.clock, CHECK_MS, () => this.checkForData());
    this.link.connect();
  }

  /** Adds the instrument, or changes its detail. The caller commits. */
  set(key: number, instrument: I, feed: Feed, detail: Detail): void {
    const entry = this.entries.get(key) ?? { instrument, detail: Detail.none, subscribed: [] };
    if (entry.detail === detail) return;
    // On the way up too: a packet in flight may have revived the book after the way down.
    if (entry.detail === Detail.book || detail === Detail.book) feed.book(this.lane.depth).interrupt();
    entry.detail = detail;
    this.entries.set(key, entry);
    this.feeds.set(key, feed);
    this.syncSoon(entry);
  }

  remove(key: number): void {
    const [entry, feed] = [this.entries.get(key), this.feeds.get(key)];
    if (!entry || !feed) return;
    this.interrupt(feed);
    this.entries.delete(key);
    this.feeds.delete(key);
    // If it is wanted again it gets a new entry, since only a new subscription brings a fresh book.
    entry.detail = Detail.none;
    this.syncSoon(entry);
  }

  close(): void {
    this.stopChecking();
    this.link.close();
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

  prompted(): void {
    this.link.sendHeartbeat();
  }

  private interrupt(feed: Feed): void {
    feed.book(this.lane.depth).interrupt();
    if (this.carriesQuotes) feed.interruptQuote();
  }

  /** Some sockets answer pings but have stopped delivering. A quiet market is told from that by subscribing again. */
  private checkForData(): void {
    const now = unixSeconds(this.environment.clock.now());
    const entries = [...this.entries.values()];
    const isExpected = this.link.isOpen && entries.some(({ instrument }) => isTradingAt(now, instrument.hours));
    this.quietChecks = isExpected ? this.quietChecks + 1 : 0;
    if (this.quietChecks > QUIET_CHECKS) this.link.fail({ reason: "it sends no data in trading hours" });
    if (this.quietChecks !== QUIET_CHECKS) return;
    for (const action of ["unsubscribe", "subscribe"] as const)
      this.request(action, entries, (entry) => entry.subscribed);
  }

  /** Changes made together travel in the same requests. */
  private syncSoon(entry: Entry<I>): void {
    if (this.unsynced.size === 0) this.environment.clock.defer(() => this.sync(this.unsynced));
    this.unsynced.add(entry);
  }

  private sync(which: Iterable<Entry<I>>): void {
    const entries = [...which];
    this.unsynced.clear();
    if (!this.link.isOpen) return;
    const wanted = ({ instrument, detail }: Entry<I>) =>
      detail === Detail.none ? [] : this.lane.modes(instrument, detail);
    const lacking = (modes: string[], others: string[]) => modes.filter((mode) => !others.includes(mode));
    this.request("unsubscribe", entries, (entry) => lacking(entry.subscribed, wanted(entry)));
    this.request("subscribe", entries, (entry) => lacking(wanted(entry), entry.subscribed));
    for (const entry of entries) entry.subscribed = wanted(entry);
  }

  private request(action: "subscribe" | "unsubscribe", entries: Entry<I>[], modesOf: (entry: Entry<I>) => string[]) {
    const byMode = new Map<string, I[]>();
    for (const entry of entries) {
      for (const mode of modesOf(entry)) (byMode.get(mode) ?? byMode.set(mode, []).get(mode))?.push(entry.instrument);
    }
    for (const [mode, instruments] of byMode) {
      while (instruments.length > 0) {
        const batch = instruments.splice(0, this.lane.instrumentsPerRequest);
        this.link.send(this.link.endpoint?.request(action, mode, batch));
      }
    }
  }
}
