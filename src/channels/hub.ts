import type { Listing } from "../market/listing.js";
import type { Market } from "../market/market.js";
import type { Clock } from "../runtime/clock.js";
import type { Format } from "./audience.js";
import type { Channel, ChannelContext } from "./channel.js";
import type { Subscriber } from "./subscriber.js";
import { Ticker } from "./ticker.js";

/** Which channel is meant, whatever its spelling or dialect. */
export interface ChannelPlan<Update> {
  symbol: string;
  /** Equal for plans of one symbol that make the same channel. Holds no space. */
  key: string;
  create(listing: Listing, context: ChannelContext): Channel<Update>;
}

/** Shares channels between subscribers, and gathers each subscriber's frames into one write. */
export class Hub {
  private readonly channels = new Map<string, unknown>();
  private readonly ticker: Ticker;
  private unflushed: Subscriber[] = [];

  constructor(
    readonly market: Market,
    private readonly clock: Clock,
  ) {
    this.ticker = new Ticker(clock, () => this.flush());
  }

  /** Does nothing if the subscriber already has a channel of the format's name. Throws a Refusal. */
  subscribe<Update>(subscriber: Subscriber, plan: ChannelPlan<Update>, format: Format<Update>): void {
    if (subscriber.has(format.name)) return;
    this.channelFor(plan).join(subscriber, format);
    for (const source of this.market.sources) source.onSubscribe?.();
  }

  flushSoon(subscriber: Subscriber): void {
    if (this.unflushed.push(subscriber) === 1) this.clock.defer(() => this.flush());
  }

  stop(): void {
    this.ticker.stop();
    this.flush();
  }

  private flush(): void {
    const subscribers = this.unflushed;
    this.unflushed = [];
    for (const subscriber of subscribers) subscriber.flush();
  }

  private channelFor<Update>(plan: ChannelPlan<Update>): Channel<Update> {
    const listing = this.market.listing(plan.symbol);
    const key = `${plan.key} ${listing.key}`;
    let channel = this.channels.get(key) as Channel<Update> | undefined;
    if (!channel) {
      const { clock, ticker } = this;
      channel = plan.create(listing, { clock, ticker, onClose: () => this.channels.delete(key) });
      listing.watch(channel);
      this.channels.set(key, channel);
    }
    return channel;
  }
}
