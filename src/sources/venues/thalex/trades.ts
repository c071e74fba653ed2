import { amountOf, decimalOf, listOf } from "../../../formats/values.js";
import { messageOf } from "../../../market/errors.js";
import type { Feed } from "../../../market/feed.js";
import type { Trade } from "../../../market/tape/trade.js";
import type { DecoderContext } from "../../../upstream/spec.js";

/** Thalex's Unix seconds, to the microsecond. Undefined if it is no time. */
export function timeOf(value: unknown): number | undefined {
  const seconds = Number(Number(value).toFixed(6));
  return seconds > 0 && seconds < 1e11 ? seconds : undefined;
}

function readTrade(row: unknown): Trade {
  const [price, size, side, at] = listOf(row);
  const [time, amount] = [timeOf(at), amountOf(size)];
  if (time === undefined || Number(amount) <= 0) throw new Error("it lacks its time or amount");
  return { price: decimalOf(price), amount, side: side === "buy" || side === "sell" ? side : null, time };
}

/**
 * Thalex's trades have no ids, so each is named by its fields. One order can make several that are alike in all of
 * them, and those are numbered.
 */
export class ThalexTrades {
  /** How often each name has come at a feed's latest trade time. */
  private readonly latest = new WeakMap<Feed, { time: number; counts: Map<string, number> }>();

  apply(rows: unknown[], isHistory: boolean, feed: Feed, context: DecoderContext): void {
    const trades: Trade[] = [];
    for (const row of rows) {
      try {
        trades.push(readTrade(row));
      } catch (error) {
        context.malformed(`a trade of ${feed.instrument.symbol}: ${messageOf(error)}`);
      }
    }
    if (isHistory) this.latest.delete(feed);
    for (const trade of trades.sort((a, b) => a.time - b.time)) trade.id = this.idOf(trade, feed);
    if (isHistory) feed.pastTrades(trades);
    else for (const trade of trades) feed.trade(trade);
  }

  private idOf({ time, price, amount, side }: Trade, feed: Feed): string {
    const last = this.latest.get(feed);
    const counts = last?.time === time ? last.counts : new Map<string, number>();
    const name = `${time} ${price} ${amount} ${side}`;
    const count = (counts.get(name) ?? 0) + 1;
    this.latest.set(feed, { time, counts: counts.set(name, count) });
    return `${name} ${count}`;
  }
}
