import { type Demand, Detail } from "../market/demand.js";
import { MAX_WAITING_TRADES, type Trade, TradeQueue } from "../market/tape/trade.js";
import type { ChannelPlan } from "./channel.js";
import { StateChannel, type StateUpdate } from "./state-channel.js";
import { isQuoteLive } from "./view-channel.js";

const INTERVAL_MS = 50;
const SNAPSHOT_TRADES = 20;

/** A channel that sends the recent trades as its snapshot, and then each new trade. */
export const tradePlan = (symbol: string): ChannelPlan<StateUpdate<Trade[]>> => ({
  symbol,
  key: "trades",
  depth: 0,
  intervalMs: INTERVAL_MS,
  hasFixedInterval: true,
  create: (listing, intervalMs, context) => new TradeChannel(listing, intervalMs, context, isQuoteLive),
});

class TradeChannel extends StateChannel<Trade[]> {
  readonly demand: Demand = { detail: Detail.quote, depth: 0 };
  private readonly waiting = new TradeQueue(MAX_WAITING_TRADES);

  traded(trade: Trade): void {
    this.waiting.add(trade);
  }

  /** The recent trades, except those that the next update will send. */
  protected whole(): Trade[] {
    const waiting = this.waiting.newest().length;
    const recent = this.listing.tape.recentTrades?.all(waiting) ?? [];
    return waiting < SNAPSHOT_TRADES ? recent.slice(waiting - SNAPSHOT_TRADES) : [];
  }

  protected changes(always: boolean): Trade[] | undefined {
    return always || !this.waiting.isEmpty ? this.waiting.take().trades : undefined;
  }

  protected merge(earlier: Trade[], later: Trade[]): Trade[] {
    return [...earlier, ...later].slice(-MAX_WAITING_TRADES);
  }
}
