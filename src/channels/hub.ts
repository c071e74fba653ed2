import { ApiError } from "../market/errors.js";
import { type Instrument, symbolKey } from "../market/instruments/instrument.js";
import type { Market } from "../market/market.js";
import type { Clock } from "../runtime/clock.js";
import { DEFAULT_LIMITS, type Limits } from "../runtime/limits.js";
import type { Work } from "../runtime/work.js";
import type { Format, Traffic } from "./audience.js";
import type { Channel, ChannelContext, ChannelPlan } from "./channel.js";
import type { Grant } from "./grant.js";
import { Leases } from "./leases.js";
import type { Subscriber } from "./subscriber.js";
import { Ticker } from "./ticker.js";
import { TokenThrottle } from "./token-throttle.js";
import type { View } from "./view-channel.js";

/** `join` makes one flat string, where a template literal would keep each of its parts in memory. */
const channelKey = ({ symbol }: Instrument, planKey: string, intervalMs: number): string =>
  [planKey, intervalMs, symbolKey(symbol)].join(" ");

/** Shares channels between subscribers, and gathers each subscriber's frames into one write. */
export class Hub {
  readonly leases: Leases;
  readonly throttle: TokenThrottle;
  readonly traffic: Traffic = { notifications: 0, bytes: 0, merges: 0 };
  /** Called after each tick with the delay from its due time to its last write. */
  onTick: ((lagMs: number) => void) | undefined;
  private readonly channels = new Map<string, unknown>();
  private readonly ticker: Ticker;
  private readonly context: ChannelContext;
  private hasFlushedEarly = false;
  private unflushed: Subscriber[] = [];

  constructor(
    readonly market: Market,
    readonly clock: Clock,
    private readonly limits: Limits = DEFAULT_LIMITS,
  ) {
    this.leases = new Leases(market, clock);
    this.throttle = new TokenThrottle(clock);
    this.ticker = new Ticker(clock, (dueAt) => {
      this.flush();
      this.onTick?.(Math.max(0, clock.now() - dueAt));
    });
    this.context = { clock, ticker: this.ticker, traffic: this.traffic, closed: (key) => this.channels.delete(key) };
  }

  get channelCount(): number {
    return this.channels.size;
  }

  /** Does nothing if the subscriber already holds a channel under this very name. Throws an ApiError. */
  subscribe<Update>(subscriber: Subscriber, plan: ChannelPlan<Update>, format: Format<Update>): void {
    if (subscriber.has(format.name)) return;
    this.market.checkPause();
    const { grant } = subscriber;
    const { symbol, depth } = plan;
    const intervalMs = grant.slowed(plan.intervalMs);
    const resolved = grant.requireLive(this.market, {
      symbol,
      depth,
      intervalMs: plan.hasFixedInterval ? intervalMs : plan.intervalMs,
    });
    grant.requireRoom(subscriber.count);
    if (subscriber.count >= this.limits.maxSubscriptions) {
      throw new ApiError(
        "limit_exceeded",
        `A connection may hold up to ${this.limits.maxSubscriptions} subscriptions.`,
      );
    }
    this.channelFor(resolved.instrument, plan, intervalMs).join(subscriber, format);
    subscriber.needsRecheck ||= grant.isProvisional(resolved);
    const waitMs = this.throttle.snapshot(grant, plan.key.split("/", 1)[0], resolved.instrument);
    if (waitMs > 0) subscriber.postpone(format.name, waitMs, this.clock);
    subscriber.afterSnapshots = this.announceSubscription;
  }

  /**
   * Ends the subscription that has just this name. If there is none, it ends those to the same channel under any other
   * spelling, such as another letter case or an alias. `plan` is called only then. Returns whether any was ended.
   */
  unsubscribe(subscriber: Subscriber, name: string, plan: () => Omit<ChannelPlan<unknown>, "create">): boolean {
    const { count } = subscriber;
    if (subscriber.has(name)) subscriber.unsubscribe(name);
    else {
      const { symbol, key, intervalMs } = plan();
      const { instrument } = this.market.symbols.resolve(symbol);
      const channel = this.channels.get(channelKey(instrument, key, subscriber.grant.slowed(intervalMs)));
      (channel as Channel<unknown> | undefined)?.leave(subscriber);
    }
    return subscriber.count < count;
  }

  /** A replay that waits for a client starts here, so this must not come before that client's snapshots. */
  private readonly announceSubscription = (): void => {
    for (const source of this.market.sources) source.onSubscribe?.();
  };

  /** Gives the subscriber a new grant, and ends only those of its subscriptions that this does not cover. */
  *regrant(subscriber: Subscriber, grant: Grant): Work {
    const isSame = grant.hasSameLimits(subscriber.grant);
    subscriber.grant = grant;
    if (!isSame) yield* this.recheck(subscriber);
  }

  /** Ends the subscriptions that the subscriber's grant does not cover now. */
  *recheck(subscriber: Subscriber): Work {
    const { grant } = subscriber;
    subscriber.needsRecheck = false;
    let kept = 0;
    for (const name of subscriber.names) {
      yield;
      const scope = subscriber.scopeOf(name);
      if (!scope) continue;
      try {
        const resolved = grant.require(this.market, scope);
        grant.requireRoom(kept);
        kept++;
        subscriber.needsRecheck ||= grant.isProvisional(resolved);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        subscriber.refuse(name, error);
      }
    }
  }

  /** Answers a one-off request, as `Leases.ask` does, if the grant allows it. `kind` names the route. */
  poll(
    grant: Grant,
    kind: string,
    question: string,
    describe: () => [symbol: string, view: View<Buffer>],
  ): Buffer | Promise<Buffer> {
    const { market } = this;
    market.checkPause();
    const wait = market.mayNeedWait ? market.waitFor(describe()[0]) : undefined;
    if (wait) return wait.then(() => this.poll(grant, kind, question, describe));
    if (grant.isLimited) {
      const [symbol, { demand }] = describe();
      const { instrument } = grant.requireLive(market, { symbol, depth: demand.depth });
      this.throttle.poll(grant, kind, instrument);
    }
    return this.leases.ask(`${kind}?${question}`, describe);
  }

  flushSoon(subscriber: Subscriber): void {
    if (this.unflushed.push(subscriber) === 1) this.clock.defer(this.endTurn);
  }

  /** Writes the frames of the first upstream message of a turn at once, for latency. Later ones share one write. */
  flushUnlessBusy(): void {
    if (this.hasFlushedEarly || this.unflushed.length === 0) return;
    this.hasFlushedEarly = true;
    this.flush();
  }

  stop(): void {
    this.ticker.stop();
    this.leases.stop();
    this.flush();
  }

  private readonly endTurn = (): void => {
    this.hasFlushedEarly = false;
    this.flush();
  };

  private flush(): void {
    const subscribers = this.unflushed;
    this.unflushed = [];
    for (const subscriber of subscribers) subscriber.flush();
  }

  private channelFor<Update>(instrument: Instrument, plan: ChannelPlan<Update>, intervalMs: number): Channel<Update> {
    const key = channelKey(instrument, plan.key, intervalMs);
    let channel = this.channels.get(key) as Channel<Update> | undefined;
    if (!channel) {
      const { limits } = this;
      if (this.channels.size >= limits.maxChannels) {
        throw new ApiError(
          "limit_exceeded",
          `The server has its ${limits.maxChannels} distinct channels. Join one of those.`,
        );
      }
      const listing = this.market.listingOf(instrument);
      channel = plan.create(listing, intervalMs, this.context);
      channel.key = key;
      listing.watch(channel);
      this.channels.set(key, channel);
    }
    return channel;
  }
}
