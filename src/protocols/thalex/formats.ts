import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Changes } from "../../channels/book/side-view.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import { JsonWriter } from "../../formats/json-writer.js";
import type { StaleReason } from "../../market/book/sync-state.js";
import type { Trade } from "../../market/tape/trade.js";
import { figuresJson, staleMembers } from "../json-members.js";
import { stamped, type Ticker } from "./views.js";

const json = new JsonWriter();

/** A client routes on the leading bytes, so `channel_name` comes first. */
const opening = (name: string): string => `{"channel_name":${JSON.stringify(name)},"notification":`;

/** `stale` and its reason are our own. */
const closing = (isSnapshot: boolean, staleReason: StaleReason | undefined): string =>
  `${isSnapshot ? ',"snapshot":true' : ""}${staleMembers(staleReason)}}`;

const push = (name: string, notification: string, isSnapshot: boolean, staleReason?: StaleReason): Uint8Array =>
  Buffer.from(opening(name) + notification + closing(isSnapshot, staleReason));

const format = <Update>(name: string, encode: Format<Update>["encode"]): Format<Update> => ({
  name,
  encoding: "thalex",
  encode,
});

/** Price, amount and outright amount. No order here is implied from another book, so the last two are equal. */
function cellsOf(changes: Changes): Changes {
  const cells = changes.slice();
  for (let at = 1; at < cells.length; at += 3) cells[at] = cells[at + 1];
  return cells;
}

/** Typed clients would drop the whole frame over a null direction. */
const tradeCells = ({ price, amount, side, isDowntick, time }: Trade): string =>
  `${price},${amount},"${side ?? (isDowntick ? "sell" : "buy")}",${time}`;

export const bookFormat = (name: string) =>
  format<BookUpdate>(name, ({ kind, from, to, bidChanges, askChanges, trades }) => {
    const isNews = bidChanges.length + askChanges.length + trades.length > 0 || from.staleReason !== to.staleReason;
    if (!isNews && kind !== "snapshot") return undefined;
    const tradeRows = trades.map((trade) => `[${tradeCells(trade)},false]`);
    json.text(`${opening(name)}{"trades":[${tradeRows}],"bid_changes":[`).rows(cellsOf(bidChanges), 3);
    json.text('],"ask_changes":[').rows(cellsOf(askChanges), 3);
    json.text(`],"total_bid_amount":${to.bidTotal},"total_ask_amount":${to.askTotal},"time":${to.time}}`);
    return json.text(closing(kind === "snapshot", to.staleReason)).take();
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
