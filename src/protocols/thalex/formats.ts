import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Changes } from "../../channels/book/side-view.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import type { StaleReason } from "../../market/book/trust.js";
import type { Trade } from "../../market/tape/trade.js";
import { figuresJson, staleMembers } from "../json-members.js";
import { stamped, type Ticker } from "./views.js";

/** A client routes on the leading bytes, so `channel_name` comes first. `stale` and its reason are our own. */
function push(name: string, notification: string, isSnapshot: boolean, staleReason?: StaleReason): Uint8Array {
  const flags = `${isSnapshot ? ',"snapshot":true' : ""}${staleMembers(staleReason)}`;
  return Buffer.from(`{"channel_name":${JSON.stringify(name)},"notification":${notification}${flags}}`);
}

const format = <Update>(name: string, encode: Format<Update>["encode"]): Format<Update> => ({
  name,
  encoding: "thalex",
  encode,
});

/** Price, amount and outright amount. No order here is implied from another book, so the last two are equal. */
function rows(changes: Changes): string {
  const texts: string[] = [];
  for (let at = 0; at < changes.length; at += 3) texts.push(`[${changes[at]},${changes[at + 2]},${changes[at + 2]}]`);
  return `[${texts}]`;
}

/** Typed clients would drop the whole frame over a null direction. */
const tradeCells = ({ price, amount, side, isDowntick, time }: Trade): string =>
  `${price},${amount},"${side ?? (isDowntick ? "sell" : "buy")}",${time}`;

export const bookFormat = (name: string) =>
  format<BookUpdate>(name, ({ kind, from, to, bidChanges, askChanges, trades }) => {
    const isNews = bidChanges.length + askChanges.length + trades.length > 0 || from.staleReason !== to.staleReason;
    if (!isNews && kind !== "snapshot") return undefined;
    const members = [
      `"trades":[${trades.map((trade) => `[${tradeCells(trade)},false]`)}]`,
      `"bid_changes":${rows(bidChanges)},"ask_changes":${rows(askChanges)}`,
      `"total_bid_amount":${to.bids.total},"total_ask_amount":${to.asks.total},"time":${to.time}`,
    ];
    return push(name, `{${members}}`, kind === "snapshot", to.staleReason);
  });

/** Nothing is sent until there is a mark price, which Thalex requires. */
export const tickerFormat = (name: string) =>
  format<StateUpdate<Ticker>>(name, ({ body, time, staleReason }) =>
    body.mark_price === null ? undefined : push(name, figuresJson(stamped(body, time)), false, staleReason),
  );

export const lightTickerFormat = (name: string) =>
  format<StateUpdate<{ m: number | null }>>(name, ({ body, staleReason }) =>
    body.m === null ? undefined : push(name, figuresJson(body), false, staleReason),
  );

export const tradesFormat = (name: string, symbol: string) =>
  format<StateUpdate<Trade[]>>(name, ({ kind, body }) => {
    if (body.length === 0 && kind !== "snapshot") return undefined;
    const trades = body.map((trade) => `[${tradeCells(trade)},${JSON.stringify(symbol)},false]`);
    return push(name, `[${trades}]`, kind === "snapshot");
  });
