import type { Feed } from "../../market/feed.js";
import { type Instrument, isTradingAt } from "../../market/instrument.js";
import { messageOf } from "../../market/refusal.js";
import { Detail, type SourceHost } from "../../market/source.js";
import type { StaleReason } from "../../market/trust.js";
import { type Cancel, every, unixSeconds } from "../../runtime/clock.js";
import { Complaints } from "../complaints.js";
import type { SourceEnvironment } from "../environment.js";
import type { Action, Dialogue, Key, Lane, Session } from "./lane.js";
import { type Fault, Link, type Message } from "./link.js";

const CHECK_MS = 15_000;
/** Checks without data, in trading hours, after which the subscriptions are renewed. One more gives up the link. */
const QUIET_CHECKS = 4;
/** A book that goes wrong more often than this between two checks waits for the next. */
const PROMPT_RESYNCS = 3;

interface Entry<I> {
  instrument: I;
  feed: Feed;
  detail: Detail;
  /** The modes that the broker has been asked for on this socket. */
  subscribed: string[];
  /** Set from a resync until a check finds the book live. */
  repair?: { mode: string; attempts: number };
}

export interface ConnectionOwner {
  host: SourceHost;
  /** Whether this is the first lane, on which the instrument's quote and its being served at all depend. */
  isBase: boolean;
  refused(feed: Feed, cause: string): void;
}

/** One link of a lane, kept subscribed to the instruments that the pool has put on it. */
export class UpstreamConnection<I extends Instrument> implements Dialogue {
  readonly feeds = new Map<Key, Feed>();
  readonly link: Link<Session<I>>;
  private readonly entries = new Map<Key, Entry<I>>();
  private readonly unsynced = new Set<Entry<I>>();
  private readonly complaints: Complaints;
  private readonly stopChecking: Cancel;
  private quietChecks = 0;
  private isLoggedIn = false;

  constructor(
    readonly lane: Lane<I>,
    private readonly owner: ConnectionOwner,
    private readonly environment: SourceEnvironment,
  ) {
    const handler = {
      endpoint: () => lane.session(),
      opened: () => {
        this.quietChecks = 0;
        if (!this.link.endpoint?.awaitsLogin) this.loggedIn();
      },
      frame: (frame: Buffer, isBinary: boolean) => {
        this.decode(frame, isBinary);
        if (this.isLoggedIn && lane.holdsData(frame, isBinary)) this.quietChecks = 0;
        owner.host.commit();
      },
      dropped: () => {
        this.isLoggedIn = false;
        for (const feed of this.feeds.values()) this.interrupt(feed, "disconnected");
        owner.host.commit();
      },
    };
    this.complaints = new Complaints(owner.host, environment);
    this.link = new Link(handler, environment);
    this.stopChecking = every(environment.clock, CHECK_MS, () => this.check());
    this.link.connect();
  }

  get isReady(): boolean {
    return this.isLoggedIn && this.link.isOpen;
  }

  /** Adds the instrument, or changes its detail. The caller commits. */
  set(key: Key, instrument: I, feed: Feed, detail: Detail): void {
    const entry = this.entries.get(key) ?? { instrument, feed, detail: Detail.none, subscribed: [] };
    if (entry.detail === detail) return;
    const isResubscribed = this.modesOf(entry).join() !== this.modesOf({ ...entry, detail }).join();
    // On the way up too: a packet in flight may have revived the book after the way down.
    if (isResubscribed && (entry.detail === Detail.book || detail === Detail.book))
      feed.book(this.lane.depth).interrupt("no_data");
    entry.detail = detail;
    this.entries.set(key, entry);
    this.feeds.set(key, feed);
    this.syncSoon(entry);
  }

  remove(key: Key): void {
    const [entry, feed] = [this.entries.get(key), this.feeds.get(key)];
    if (!entry || !feed) return;
    this.interrupt(feed, "no_data");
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
    this.complaints.skipped(this.link.redact(cause));
  }

  disconnected(fault: Fault): void {
    // The packets before it in the frame are good.
    this.owner.host.commit();
    this.link.fail(fault);
  }

  send(message: Message): void {
    this.link.send(message);
  }

  prompted(): void {
    this.link.sendHeartbeat();
  }

  loggedIn(): void {
    if (this.isLoggedIn) return;
    this.isLoggedIn = true;
    for (const entry of this.entries.values()) Object.assign(entry, { subscribed: [], repair: undefined });
    this.sync(this.entries.values());
  }

  resync(mode: string, key?: Key): void {
    const entries = key === undefined ? [...this.entries.values()] : [this.entries.get(key)];
    const prompt = entries.filter((entry): entry is Entry<I> => {
      if (!entry?.subscribed.includes(mode)) return false;
      entry.feed.book(this.lane.depth).interrupt("bad_message");
      entry.repair ??= { mode, attempts: 0 };
      return ++entry.repair.attempts <= PROMPT_RESYNCS;
    });
    this.renew(prompt, () => [mode]);
  }

  refused(key: Key, cause: string): void {
    const feed = this.feeds.get(key);
    if (feed) this.owner.refused(feed, this.link.redact(cause));
  }

  private decode(frame: Buffer, isBinary: boolean): void {
    const session = this.link.endpoint;
    try {
      if (isBinary && session?.decode) session.decode(frame, this);
      else if (!isBinary && session?.decodeText) session.decodeText(frame.toString(), this);
      else this.malformed(`a ${isBinary ? "binary" : "text"} frame, which this feed does not use`);
    } catch (error) {
      this.malformed(`a frame: ${messageOf(error)}`);
      session?.lost?.(this);
    }
  }

  private interrupt(feed: Feed, reason: StaleReason): void {
    feed.book(this.lane.depth).interrupt(reason);
    if (this.owner.isBase) feed.interruptQuote(reason);
  }

  /** Some sockets answer pings but have stopped delivering. A quiet market is told from that by subscribing again. */
  private check(): void {
    if (!this.link.isOpen) return;
    if (!this.isLoggedIn) {
      if (++this.quietChecks > 1) this.link.fail({ reason: "it does not answer the login" });
      return;
    }
    const now = unixSeconds(this.environment.clock.now());
    const entries = [...this.entries.values()];
    for (const entry of entries) if (entry.repair && entry.feed.book(this.lane.depth).live) entry.repair = undefined;
    this.renew(entries, ({ repair, subscribed }) => subscribed.filter((mode) => mode === repair?.mode));
    this.quietChecks = entries.some(({ feed }) => isTradingAt(now, feed.instrument.hours)) ? this.quietChecks + 1 : 0;
    if (this.quietChecks > QUIET_CHECKS) this.link.fail({ reason: "it sends no data in trading hours" });
    else if (this.quietChecks === QUIET_CHECKS) this.renew(entries, (entry) => entry.subscribed);
  }

  private modesOf({ instrument, detail }: Entry<I>): string[] {
    return detail === Detail.none ? [] : this.lane.modes(instrument, detail);
  }

  private renew(entries: Entry<I>[], modesOf: (entry: Entry<I>) => string[]): void {
    if (this.isReady)
      for (const action of ["unsubscribe", "subscribe"] as const) this.request(action, entries, modesOf);
  }

  /** Changes made together travel in the same requests. */
  private syncSoon(entry: Entry<I>): void {
    if (this.unsynced.size === 0) this.environment.clock.defer(() => this.sync(this.unsynced));
    this.unsynced.add(entry);
  }

  private sync(which: Iterable<Entry<I>>): void {
    const entries = [...which];
    this.unsynced.clear();
    if (!this.isReady) return;
    const lacking = (modes: string[], others: string[]) => modes.filter((mode) => !others.includes(mode));
    this.request("unsubscribe", entries, (entry) => lacking(entry.subscribed, this.modesOf(entry)));
    this.request("subscribe", entries, (entry) => lacking(this.modesOf(entry), entry.subscribed));
    for (const entry of entries) entry.subscribed = this.modesOf(entry);
  }

  private request(action: Action, entries: Entry<I>[], modesOf: (entry: Entry<I>) => string[]) {
    const byMode = new Map<string, I[]>();
    for (const entry of entries) {
      for (const mode of modesOf(entry)) (byMode.get(mode) ?? byMode.set(mode, []).get(mode))?.push(entry.instrument);
    }
    for (const [mode, instruments] of byMode) {
      while (instruments.length > 0) {
        const batch = instruments.splice(0, this.lane.instrumentsPerRequest);
        for (const message of [this.link.endpoint?.request(action, mode, batch)].flat()) this.link.send(message);
      }
    }
  }
}
