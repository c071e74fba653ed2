import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Changes } from "../../channels/book/side-view.js";
import type { Trade } from "../../market/trade.js";

/** Written by hand because a Sum of over 15 digits is text that must reach the wire as a number. */
export function bookFormat(name: string): Format<BookUpdate> {
  const head = `{"channel_name":${JSON.stringify(name)},"notification":{"trades":[`;
  return {
    name,
    encode({ kind, from, to, bidChanges, askChanges, trades, tradesDropped }) {
      let json =
        `${head}${tradeRows(trades)}],"bid_changes":[${changeRows(bidChanges)}],` +
        `"ask_changes":[${changeRows(askChanges)}],"total_bid_amount":${to.bids.total},` +
        `"total_ask_amount":${to.asks.total},"time":${to.time}},"seq":${to.seq}`;
      if (kind === "snapshot") json += ',"snapshot":true';
      if (kind === "merged") json += `,"prev_seq":${from.seq}`;
      if (tradesDropped > 0) json += `,"trades_dropped":${tradesDropped}`;
      if (to.stale) json += ',"stale":true';
      if (to.sourceDepth !== from.sourceDepth) {
        json += `,"source_depth":${to.sourceDepth === Infinity ? null : to.sourceDepth}`;
      }
      return Buffer.from(`${json}}`);
    },
  };
}

function changeRows(changes: Changes): string {
  let json = "";
  for (let at = 0; at < changes.length; at += 3) {
    json += `${at === 0 ? "[" : ",["}${changes[at]},${changes[at + 1]},${changes[at + 2]}]`;
  }
  return json;
}

function tradeRows(trades: Trade[]): string {
  let json = "";
  for (const { price, amount, side, time } of trades) {
    json += `${json === "" ? "[" : ",["}${price},${amount},${side && `"${side}"`},${time}]`;
  }
  return json;
}
