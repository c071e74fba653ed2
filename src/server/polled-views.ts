import { bookDemand } from "../channels/book/book-channel.js";
import { Buckets } from "../channels/book/buckets.js";
import { type Changes, emptyView } from "../channels/book/side-view.js";
import { CANDLE_DEMAND, viewCandles } from "../channels/candle-channel.js";
import { parseDepth, parseGrouping, parseResolution } from "../channels/names.js";
import { QUOTE_DEMAND } from "../channels/quote-channel.js";
import type { BookSide } from "../market/book-side.js";
import type { Listing } from "../market/listing.js";
import { viewQuote } from "../market/quote.js";
import type { Demand } from "../market/source.js";

/** What an HTTP route shows of an instrument. */
export interface PolledView {
  demand: Demand;
  isLive(listing: Listing): boolean;
  /** The members of a JSON object, without its braces. `time` is in Unix seconds. */
  members(listing: Listing, time: number): string;
}

const stateView = (demand: Demand, view: (listing: Listing) => object): PolledView => ({
  demand,
  isLive: (listing) => listing.isQuoteLive,
  members: (listing) => JSON.stringify(view(listing)).slice(1, -1),
});

export const quoteView = (): PolledView => stateView(QUOTE_DEMAND, viewQuote);

export function candlesView(parameters: URLSearchParams): PolledView {
  const resolution = parseResolution(parameters.get("resolution") || "1m");
  return stateView(CANDLE_DEMAND, (listing) => viewCandles(listing, resolution));
}

export function bookView(parameters: URLSearchParams): PolledView {
  const depth = parseDepth(parameters.get("depth") || "10");
  const grouping = parseGrouping(parameters.get("grouping") || "none");
  const render = (side: BookSide) => {
    const changes: Changes = [];
    const { total } = emptyView(side.side, depth).next(grouping ? new Buckets(grouping).of(side) : side, changes);
    const rows: string[] = [];
    for (let at = 0; at < changes.length; at += 3) rows.push(`[${changes[at]},${changes[at + 2]}]`);
    return { rows: rows.join(), total };
  };
  return {
    demand: bookDemand({ depth, grouping }),
    isLive: (listing) => listing.book.live,
    members({ book }, time) {
      const [bids, asks] = [render(book.bids), render(book.asks)];
      const totals = `"total_bid_amount":${bids.total},"total_ask_amount":${asks.total}`;
      return `"bids":[${bids.rows}],"asks":[${asks.rows}],${totals},"time":${time}`;
    },
  };
}
