import type { Format } from "../../channels/audience.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import { isQuoteLive, type View } from "../../channels/view-channel.js";
import type { BookSide } from "../../market/book/book-side.js";
import type { OrderBook } from "../../market/book/order-book.js";
import { Detail } from "../../market/demand.js";
import type { Listing } from "../../market/listing.js";
import { viewQuote } from "../../market/quote-view.js";
import { figuresJson, staleMembers } from "../json-members.js";
import type { Entry, Mode } from "./requests.js";

export interface Tick {
  broker: string;
  /** The members of `data`. What the source does not give is null here, and is not sent. */
  fields: Record<string, unknown>;
}

function priceFields({ quoteFeed: { quote } }: Listing) {
  return { ltp: quote.lastPrice, ltt: quote.lastTime === null ? null : Math.round(quote.lastTime * 1000) };
}

/** Clients and adapters disagree on some names, so both are sent. */
function quoteFields(listing: Listing) {
  const quote = viewQuote(listing);
  return {
    ...priceFields(listing),
    open: quote.open,
    high: quote.high,
    low: quote.low,
    close: quote.previous_close,
    volume: quote.volume,
    last_trade_quantity: quote.last_amount,
    last_quantity: quote.last_amount,
    avg_trade_price: quote.average_price,
    average_price: quote.average_price,
    change: quote.change,
    change_percent: quote.change_percent,
    bid_price: quote.bid_price,
    bid_size: quote.bid_amount,
    ask_price: quote.ask_price,
    ask_size: quote.ask_amount,
    total_buy_quantity: quote.total_buy_amount,
    total_sell_quantity: quote.total_sell_amount,
    oi: quote.open_interest,
    open_interest: quote.open_interest,
    lower_circuit: quote.lower_band,
    upper_circuit: quote.upper_band,
  };
}

const levels = (side: BookSide, depth: number) =>
  side.top(depth).map(([price, quantity, orders]) => ({ price, quantity, orders }));

/** An index has no book, and another instrument has none until it is delivered. */
const hasBook = ({ book }: Listing): boolean => book.live || !book.isEmpty;

const view = (key: string, demand: View<Tick>["demand"], fields: (listing: Listing) => Tick["fields"]): View<Tick> => ({
  key: `openalgo/${key}`,
  demand,
  isLive: isQuoteLive,
  take: (listing) => ({ broker: listing.quoteFeed.source.name, fields: fields(listing) }),
});

export function tickView(mode: Mode, depth: number): View<Tick> {
  if (mode === 1) return view("ltp", { detail: Detail.price, depth: 0 }, priceFields);
  if (mode === 2) return view("quote", { detail: Detail.book, depth: 1 }, quoteFields);
  const sidesOf = ({ bids, asks }: OrderBook) => ({ buy: levels(bids, depth), sell: levels(asks, depth) });
  const depthFields = (listing: Listing) => ({
    ...quoteFields(listing),
    depth: hasBook(listing) ? sidesOf(listing.bookFor(depth)) : null,
  });
  const isLive = (listing: Listing) => (hasBook(listing) ? listing.book.live : listing.isQuoteLive);
  return { ...view(`depth/${depth}`, { detail: Detail.book, depth }, depthFields), isLive, showsBook: hasBook };
}

/** OpenAlgo writes times on the Indian clock, whatever the market. */
const INDIA_UTC_OFFSET = 19_800;

const indianTime = (seconds: number): string =>
  `${new Date((seconds + INDIA_UTC_OFFSET) * 1000).toISOString().slice(0, 19)}+05:30`;

export function tickFormat(
  name: string,
  { symbol, exchange }: Entry,
  mode: Mode,
  isFlat: boolean,
): Format<StateUpdate<Tick>> {
  return {
    name,
    encoding: isFlat ? "openalgo-flat" : "openalgo",
    encode({ body: { broker, fields }, time, staleReason }) {
      const known = Object.entries(fields).filter(([, value]) => value !== null);
      // The official SDK would show a missing last price as 0. A book is worth sending without one.
      if (mode === 3 ? known.length === 0 : fields.ltp === null) return undefined;
      // A client that knows nothing of `stale` can still see that such a tick is old.
      const seconds = staleReason && typeof fields.ltt === "number" ? fields.ltt / 1000 : time;
      const timestamp = isFlat ? indianTime(seconds) : Math.round(seconds * 1000);
      const names = JSON.stringify({ symbol, exchange }).slice(1, -1);
      const figures = figuresJson({ ...Object.fromEntries(known), timestamp }).slice(1, -1);
      const data = `{${names},${figures}${staleMembers(staleReason)}}`;
      if (isFlat) return Buffer.from(data);
      return Buffer.from(
        `{"type":"market_data",${names},"mode":${mode},"broker":${JSON.stringify(broker)},"data":${data}}`,
      );
    },
  };
}
