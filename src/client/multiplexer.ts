import { ApiKey } from "./api-key.js";
import { Backoff } from "./backoff.js";
import { LegacyNames } from "./channel-names.js";
import { ChannelRetries } from "./channel-retries.js";
import { iterate } from "./iterate.js";
import { LOGIN_ID, Login } from "./login.js";
import type { Model } from "./models.js";
import { type Listener, Subscription, streamError } from "./subscription.js";
import { Transport } from "./transport.js";
import type { ClientOptions, Status, Stream, StreamError, StreamState } from "./types.js";
import type { Notification, Reply } from "./wire.js";

/** Close codes: for a missing, wrong or withdrawn key, and for a token that has ended. */
const UNAUTHORIZED = 4401;
const TOKEN_ENDED = 4403;
const CHANNELS_PER_REQUEST = 500;
/** A connection outlives its last channel by this long, since another often follows. */
const LINGER_MS = 500;

/** Carries any number of channels over one connection, which is open only while some are wanted. */
export class Multiplexer {
  private readonly subscriptions = new Map<string, Subscription>();
  /** The channels subscribed to on the current connection. */
  private readonly requested = new Set<string>();
  private readonly reconnects = new Backoff();
  // These back off separately, so that channels that stay refused do not delay the resync of a book.
  private readonly refusals = new ChannelRetries((channels) => this.resubscribe(channels));
  private readonly resyncs = new ChannelRetries((channels) => this.resubscribe(channels));
  private legacyNames = new LegacyNames();
  private transport: Transport | undefined;
  private login: Login | undefined;
  /** Set between a failure and the next attempt. */
  private outage: [Status, StreamError] | undefined;
  private linger: ReturnType<typeof setTimeout> | undefined;
  private isSyncDue = false;
  private isClosed = false;

  constructor(
    private readonly url: string,
    private readonly options: ClientOptions,
    private readonly onNotification?: (text: string) => void,
    private readonly key = new ApiKey(options),
  ) {}

  stream<State extends StreamState>(channel: string, model: Model<State>): Stream<State> {
    const shared = () => this.subscriptions.get(channel) as Subscription<State> | undefined;
    const listen = (listener: Listener<State>) => {
      if (this.isClosed) throw new Error("The client is closed.");
      const subscription = shared() ?? this.create(channel, model);
      subscription.add(listener);
      return () => {
        if (subscription.listeners.delete(listener)) this.syncSoon();
      };
    };
    return {
      channel,
      initial: model.empty,
      get current() {
        return shared()?.state ?? model.empty;
      },
      subscribe: (next) => listen({ next }),
      [Symbol.asyncIterator]: () => iterate(model, listen),
    };
  }

  close(): void {
    this.isClosed = true;
    this.disconnect();
    for (const subscription of this.subscriptions.values()) {
      subscription.interrupt("disconnected", streamError("disconnected", "The client is closed."));
      for (const listener of subscription.listeners) listener.end?.();
      subscription.listeners.clear();
    }
  }

  private create<State extends StreamState>(channel: string, model: Model<State>): Subscription<State> {
    const subscription = new Subscription(model, () => this.resyncs.add(channel));
    if (this.outage) subscription.interrupt(...this.outage);
    this.subscriptions.set(channel, subscription);
    this.syncSoon();
    return subscription;
  }

  private resubscribe(channels: string[]): void {
    const requested = channels.filter((channel) => this.requested.delete(channel));
    this.request("unsubscribe", requested);
    this.syncSoon();
  }

  private cancelRetry(channel: string): void {
    this.refusals.delete(channel);
    this.resyncs.delete(channel);
  }

  /** The delay batches channels into one request, and sends nothing for a listener that leaves and returns at once. */
  private syncSoon(): void {
    if (!this.isSyncDue) queueMicrotask(() => this.sync());
    this.isSyncDue = true;
  }

  private sync(): void {
    this.isSyncDue = false;
    if (this.isClosed) return;
    const unwanted: string[] = [];
    for (const [channel, { listeners }] of this.subscriptions) {
      if (listeners.size > 0) continue;
      this.cancelRetry(channel);
      this.subscriptions.delete(channel);
      if (this.requested.delete(channel)) unwanted.push(channel);
    }
    this.request("unsubscribe", unwanted);
    clearTimeout(this.linger);
    if (this.subscriptions.size === 0) this.linger = setTimeout(() => this.disconnect(), LINGER_MS);
    else if (!this.transport && !this.outage) this.connect();
    if (!this.login?.isReady) return;
    const wanted = [...this.subscriptions.keys()].filter((channel) => !this.requested.has(channel));
    for (const channel of wanted) this.requested.add(channel);
    this.request("subscribe", wanted);
  }

  private request(action: string, channels: string[]): void {
    const names = channels.map((channel) => this.legacyNames.nameOf(channel));
    for (let at = 0; at < names.length; at += CHANNELS_PER_REQUEST) {
      this.transport?.send({ action, channels: names.slice(at, at + CHANNELS_PER_REQUEST) });
    }
  }

  private connect(): void {
    this.login = new Login(this.key, {
      send: (request) => this.transport?.send(request),
      ready: () => this.sync(),
      failed: (error) => this.fail(error),
    });
    this.outage = undefined;
    this.transport = new Transport(this.url, this.options, {
      opened: () => this.login?.start(),
      frame: (frame, text) => ("notification" in frame ? this.notified(frame, text) : this.answered(frame)),
      lost: (reason, code) => {
        const isRefused = (code === UNAUTHORIZED || code === TOKEN_ENDED) && !this.key.isRenewable;
        this.fail(streamError(isRefused ? "unauthorized" : "disconnected", reason));
      },
    });
  }

  private notified(frame: Notification, text: string | undefined): void {
    if (text) this.onNotification?.(text);
    const channel = this.legacyNames.channelOf(frame.channel_name);
    if (frame.snapshot) this.cancelRetry(channel);
    this.subscriptions.get(channel)?.receive(frame);
  }

  /** An error that names no channel could belong to any request, so the client starts a new connection. */
  private answered(reply: Reply): void {
    const { id, error, channel } = reply;
    if (id === LOGIN_ID) this.login?.answered(reply);
    if (id === LOGIN_ID || !error) return;
    const refusal = Object.assign(streamError(error.code, error.message), channel === undefined ? {} : { channel });
    if (channel === undefined) this.fail(refusal);
    else if (LegacyNames.needsFallback(channel, error)) this.useLegacyNames();
    else this.refuse(this.legacyNames.channelOf(channel), refusal);
  }

  private useLegacyNames(): void {
    for (const channel of this.legacyNames.fallBack(this.requested)) this.requested.delete(channel);
    if (this.requested.size < this.subscriptions.size) this.syncSoon();
  }

  /** Retries unless the name is malformed, as an instrument may appear later or an upstream may free a slot. */
  private refuse(channel: string, error: StreamError): void {
    const subscription = this.subscriptions.get(channel);
    if (subscription && error.code !== "invalid_channel") this.refusals.add(channel);
    subscription?.interrupt("refused", error);
  }

  private fail(error: StreamError): void {
    this.disconnect();
    if (this.subscriptions.size === 0) return;
    const status = error.code === "unauthorized" ? "refused" : "disconnected";
    this.outage = [status, error];
    if (status === "disconnected" || this.key.isRenewable) this.reconnects.retry(() => this.connect());
    for (const subscription of this.subscriptions.values()) subscription.interrupt(status, error);
  }

  private disconnect(): void {
    clearTimeout(this.linger);
    this.reconnects.cancel();
    this.refusals.clear();
    this.resyncs.clear();
    this.legacyNames = new LegacyNames();
    this.transport?.close();
    this.login?.stop();
    this.transport = this.login = this.outage = undefined;
    this.requested.clear();
  }
}
