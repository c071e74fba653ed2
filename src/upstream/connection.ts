import type { StaleReason } from "../market/book/sync-state.js";
import type { SourceHost } from "../market/contracts/source.js";
import { DecodeErrorLog } from "../market/decode-error-log.js";
import { Detail } from "../market/demand.js";
import type { Feed } from "../market/feed.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { SourceClock } from "../market/source-clock.js";
import { type Cancel, elapsedMs, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import type { Work, WorkQueue } from "../runtime/work.js";
import { decodeFrame, decodeQueuedText } from "./decode-frame.js";
import type { Fault } from "./fault.js";
import { LagMonitor } from "./lag-monitor.js";
import { ObservedFeeds } from "./observed-feeds.js";
import { type Budget, type Message, ReconnectingSocket } from "./reconnecting-socket.js";
import { CHECK_MS, SilenceMonitor } from "./silence-monitor.js";
import { SocketHandover } from "./socket-handover.js";
import { type Entry, SubscriptionTracker } from "./subscription-tracker.js";
import type { Action, DecoderContext, EndpointSpec, Key, Session } from "./upstream-spec.js";

const LOGIN_MS = 30_000;
const LAGGING = "its messages are running late";

type Socket<I> = ReconnectingSocket<Session<I>>;

export interface ConnectionOwner {
  host: SourceHost;
  sourceClock: SourceClock;
  budget: Budget;
  carriesQuotes: boolean;
  refused(feed: Feed, cause: string): void;
  dropped(): void;
}

/** One socket to an endpoint, kept subscribed to the instruments that the pool has put on it. */
export class UpstreamConnection<I extends Instrument> implements DecoderContext {
  readonly feeds: Map<Key, Feed>;
  socket: Socket<I>;
  /** The upstream's reason for halting its whole service. Undefined when it is not halted. */
  private halt: string | undefined;
  private readonly haltedKeys = new Set<Key>();
  private readonly entries = new Map<Key, Entry<I>>();
  private readonly unsynced = new Set<Entry<I>>();
  private readonly decodeErrors: DecodeErrorLog;
  private readonly stopChecking: Cancel;
  /** The current socket's subscriptions. Undefined until it has logged in. */
  private subscriptions: SubscriptionTracker<I> | undefined;
  private readonly handover: SocketHandover;
  private readonly silence: SilenceMonitor;
  private readonly lag: LagMonitor = new LagMonitor(() => {
    for (const feed of this.feeds.values()) this.setLagging(feed, this.lag.isLagging);
  });
  /** When the current socket opened, in elapsed milliseconds. */
  private openedAt = 0;

  constructor(
    readonly endpoint: EndpointSpec<I>,
    private readonly owner: ConnectionOwner,
    private readonly environment: Environment,
  ) {
    this.feeds = environment.observer ? new ObservedFeeds() : new Map();
    this.decodeErrors = new DecodeErrorLog(owner.host, environment);
    this.handover = new SocketHandover(this, () => this.interruptUndelivered(), environment.clock);
    this.silence = new SilenceMonitor(environment.clock, endpoint.maxQuietMs);
    this.socket = this.newSocket();
    this.stopChecking = every(environment.clock, CHECK_MS, () => this.check());
    this.socket.connect();
  }

  get isReady(): boolean {
    return this.handover.isUnderWay || (this.subscriptions !== undefined && this.socket.isOpen);
  }

  /** Why its instruments cannot be live, if that is known. */
  get fault(): Fault | undefined {
    if (this.halt !== undefined) return { reason: this.halt };
    return this.socket.fault ?? (this.lag.isLagging ? { reason: LAGGING } : undefined);
  }

  /** How many instruments are being asked for again. */
  get overdue(): number {
    return this.subscriptions?.overdue ?? 0;
  }

  /** Adds the instrument, or follows a change of its detail or its row in the list. The caller commits. */
  set(key: Key, instrument: I, feed: Feed, detail: Detail): void {
    const entry = this.entries.get(key) ?? { key, instrument, feed, detail: Detail.none, modes: [] };
    if (entry.detail === detail && entry.instrument === instrument) return;
    const modes = this.endpoint.modes(instrument, detail);
    const hasOtherModes = modes.join() !== entry.modes.join();
    // Mark the book stale when its subscription starts as well as when it ends: a late packet may have made it live in
    // between.
    if (hasOtherModes && (entry.detail === Detail.book) !== (detail === Detail.book))
      feed.book(this.endpoint.depth).interrupt("no_data");
    Object.assign(entry, { instrument, detail, modes });
    this.entries.set(key, entry);
    this.feeds.set(key, feed);
    if (this.isHalted(entry)) this.interrupt(feed, "halted");
    if (this.lag.isLagging) this.setLagging(feed, true);
    if (hasOtherModes) this.syncSoon(entry);
  }

  remove(key: Key): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    this.interrupt(entry.feed, "no_data");
    if (this.lag.isLagging) this.setLagging(entry.feed, false);
    this.entries.delete(key);
    this.feeds.delete(key);
    // If it is wanted again it gets a new entry, since only a new subscription brings a fresh book.
    entry.modes = [];
    this.syncSoon(entry);
  }

  close(): void {
    this.stopChecking();
    this.handover.abort();
    this.forgetSocket();
    this.socket.close();
  }

  /** The process has not run for a while. The upstream has probably dropped the socket, or else its data is old. */
  paused(): void {
    if (this.socket.isDialled) this.socket.fail({ reason: "this server was paused", staleReason: "silent" });
  }

  malformed(cause: string): void {
    this.decodeErrors.skipped(this.socket.redact(cause));
  }

  disconnected(fault: Fault): void {
    // Publish the packets that came earlier in this frame, as they are valid.
    this.owner.host.commit();
    this.socket.fail(fault);
  }

  send(message: Message): void {
    this.socket.send(message);
  }

  commit(): void {
    this.owner.host.commit();
  }

  sendHeartbeat(): void {
    this.socket.sendHeartbeat();
  }

  loggedIn(): void {
    if (this.subscriptions || !this.socket.isOpen) return;
    const { endpoint, silence, environment } = this;
    const isOpen = (feed: Feed) => silence.isOpen(feed);
    this.subscriptions = new SubscriptionTracker(endpoint, this.request.bind(this), isOpen, environment.clock);
    this.subscriptions.sync(this.entries.values());
  }

  confirmed(mode: string, key: Key): void {
    const entry = this.entries.get(key);
    if (entry) this.subscriptions?.confirm(entry, mode);
  }

  verified(): void {
    this.silence.heard();
  }

  throttled(cause: string): void {
    this.malformed(`${cause}. Whatever it dropped will be asked for again`);
    this.subscriptions?.throttled();
  }

  resync(mode: string, key?: Key, reason: StaleReason = "bad_message"): void {
    const entries = this.entriesOf(key).filter((entry) => this.subscriptions?.has(entry, mode));
    for (const { feed } of entries) feed.book(this.endpoint.depth).interrupt(reason);
    this.subscriptions?.repair(entries, mode);
  }

  halted(cause: string, key?: Key): void {
    if (key !== undefined) this.haltedKeys.add(key);
    else if (this.halt === undefined) {
      this.halt = this.socket.redact(cause);
      this.environment.log.warn(`The upstream has halted: ${this.halt}.`);
    }
  }

  resumed(key?: Key): void {
    if (key === undefined ? this.halt === undefined : !this.haltedKeys.delete(key)) return;
    if (key === undefined) this.halt = undefined;
    this.subscriptions?.renew(this.entriesOf(key));
  }

  reconnect(cause: string): void {
    // An upstream that says this on every new socket must not cause a tight loop of reconnects.
    if (this.ageMs < CHECK_MS) {
      this.disconnected({ reason: cause });
      return;
    }
    this.environment.log.info(`Reconnecting, as ${this.socket.redact(cause)}.`);
    this.handover.finish();
    if (this.endpoint.overlaps) this.handover.begin(this.socket);
    else {
      this.owner.host.commit();
      this.socket.close();
      for (const feed of this.feeds.values()) this.interrupt(feed, "disconnected");
    }
    this.forgetSocket();
    this.socket = this.newSocket();
    this.socket.connect();
    this.owner.host.commit();
  }

  refused(key: Key, cause: string): void {
    const entry = this.entries.get(key);
    // A halted service may refuse what it will serve again afterwards.
    if (entry && !this.isHalted(entry)) this.owner.refused(entry.feed, this.socket.redact(cause));
  }

  private get ageMs(): number {
    return elapsedMs(this.environment.clock) - this.openedAt;
  }

  private newSocket(): Socket<I> {
    const { endpoint, owner, environment } = this;
    const handler = {
      options: () => endpoint.session(),
      opened: () => {
        this.silence.heard();
        this.lag.opened();
        this.openedAt = elapsedMs(environment.clock);
        if (!socket.options?.awaitsLogin) this.loggedIn();
      },
      frame: (frame: Buffer, isBinary: boolean) => {
        if (socket.options) decodeFrame(socket.options, frame, isBinary, this.beginFrame(socket));
        this.endFrame(socket, frame, isBinary);
      },
      queuedText: (frame: Buffer, queue: WorkQueue) => this.receiveQueued(socket, frame, queue),
      holdsData: (frame: Buffer, isBinary: boolean) => endpoint.holdsData(frame, isBinary),
      pinged: () => socket === this.socket && this.subscriptions?.countPing(),
      dropped: ({ staleReason = "disconnected" }: Fault) => {
        if (socket !== this.socket) {
          this.handover.finish();
          return;
        }
        this.handover.abort();
        this.forgetSocket();
        for (const feed of this.feeds.values()) this.interrupt(feed, staleReason);
        owner.dropped();
        owner.host.commit();
      },
    };
    const socket: Socket<I> = new ReconnectingSocket(handler, owner.budget, environment);
    return socket;
  }

  private interruptUndelivered(): void {
    for (const { feed } of this.subscriptions?.undelivered() ?? this.entriesOf()) this.interrupt(feed, "disconnected");
    this.owner.host.commit();
  }

  private request(action: Action, mode: string, entries: Entry<I>[]): number {
    const instruments = entries.map(({ instrument }) => instrument);
    const messages = [this.socket.options?.request(action, mode, instruments)].flat();
    for (const message of messages) this.socket.send(message);
    // Mark the books stale until this request delivers. A packet of the old subscription may have made them live while
    // the request waited, and the upstream may still drop the request.
    const revived = entries
      .filter(({ instrument }) => action === "subscribe" && this.endpoint.confirmationKind(mode, instrument) === "book")
      .flatMap(({ feed }) => feed.books.filter(({ depth, isSynced }) => isSynced && depth === this.endpoint.depth));
    for (const book of revived) book.interrupt("no_data");
    if (revived.length > 0) this.owner.host.commit();
    return messages.length;
  }

  private *receiveQueued(socket: Socket<I>, frame: Buffer, queue: WorkQueue): Work {
    if (socket.options) yield* decodeQueuedText(socket.options, frame, queue, () => this.beginFrame(socket));
    this.endFrame(socket, frame, false);
  }

  /** Returns the context for the frame's decoder. */
  private beginFrame(socket: Socket<I>): DecoderContext {
    if (this.feeds instanceof ObservedFeeds) this.feeds.wasFound = false;
    // Forget the times that were noted outside any frame.
    this.owner.sourceClock.takeDelay();
    return socket === this.socket ? this : this.handover.context;
  }

  private endFrame(socket: Socket<I>, frame: Buffer, isBinary: boolean): void {
    const { feeds, owner } = this;
    if (feeds instanceof ObservedFeeds && !feeds.wasFound) this.environment.observer?.unmatchedFrame();
    if (this.subscriptions && this.endpoint.holdsData(frame, isBinary)) this.silence.heard();
    const delay = owner.sourceClock.takeDelay();
    if (delay !== undefined && socket === this.socket) this.lag.received(delay);
    if (this.halt !== undefined || this.haltedKeys.size > 0) this.keepHaltedStale();
    owner.host.commit();
  }

  /** The entry with this key, or every entry if no key is given. */
  private entriesOf(key?: Key): Entry<I>[] {
    const entry = key === undefined ? undefined : this.entries.get(key);
    return key === undefined ? [...this.entries.values()] : entry ? [entry] : [];
  }

  private isHalted({ key }: Entry<I>): boolean {
    return this.halt !== undefined || this.haltedKeys.has(key);
  }

  /** Marks halted instruments stale again, since decoding a frame may have made them live. */
  private keepHaltedStale(): void {
    for (const key of this.halt === undefined ? this.haltedKeys : this.feeds.keys()) {
      const feed = this.feeds.get(key);
      if (feed) this.interrupt(feed, "halted");
    }
  }

  private interrupt(feed: Feed, reason: StaleReason): void {
    feed.book(this.endpoint.depth).interrupt(reason);
    if (this.owner.carriesQuotes && feed.quoteStaleReason !== reason) feed.interruptQuote(reason);
  }

  private forgetSocket(): void {
    this.subscriptions?.stop();
    this.subscriptions = undefined;
    this.halt = undefined;
    this.haltedKeys.clear();
  }

  private setLagging(feed: Feed, isLagging: boolean): void {
    feed.setLagging(isLagging, this.endpoint.depth, this.owner.carriesQuotes);
  }

  private check(): void {
    const { socket, subscriptions, handover } = this;
    if (!socket.isOpen) return;
    if (this.ageMs >= (socket.options?.lifetimeMs ?? Infinity)) {
      this.reconnect("the upstream would soon cut the connection for its age");
      return;
    }
    if (handover.isUnderWay && subscriptions?.undelivered().length === 0) handover.finish();
    if (this.lag.check(socket)) socket.fail({ reason: LAGGING, staleReason: "lagging" });
    // Whatever is missing may be waiting behind the download, and asking again would only lengthen that.
    else if (socket.isDownloading) this.silence.heard();
    else if (subscriptions) this.checkSilence(subscriptions);
    else if (this.ageMs >= LOGIN_MS) socket.fail({ reason: "it does not answer the login" });
    this.owner.host.commit();
  }

  /** Deals with a socket that answers pings but sends no data, and with single subscriptions that send none. */
  private checkSilence(subscriptions: SubscriptionTracker<I>): void {
    const step = this.silence.check([...this.feeds.values()]);
    if (step === "verify") this.socket.options?.verify?.(this);
    if (step === "reconnect") {
      this.socket.fail({ reason: "it sends no data in trading hours", staleReason: "silent" });
    } else if (step === "renew" && this.halt === undefined) {
      // Mark the books stale first. If the upstream dropped the renewal, they would otherwise stay live but frozen.
      for (const feed of this.feeds.values()) this.interrupt(feed, "silent");
      subscriptions.renew(this.entriesOf());
    } else {
      subscriptions.retry((entry) => this.isHalted(entry));
    }
  }

  /** Defers the request, so that instruments changed in the same turn are sent in one batch. */
  private syncSoon(entry: Entry<I>): void {
    if (this.unsynced.size === 0) {
      this.environment.clock.defer(() => {
        this.subscriptions?.sync(this.unsynced);
        this.unsynced.clear();
      });
    }
    this.unsynced.add(entry);
  }
}
