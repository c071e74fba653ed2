import { QUOTE_VIEW, type View } from "../../channels/view-channel.js";
import type { BookSide } from "../../market/book/book-side.js";
import type { StaleReason } from "../../market/book/sync-state.js";
import type { Decimal } from "../../market/decimal.js";
import { plus } from "../../market/decimal.js";
import { Detail } from "../../market/demand.js";
import { ApiError } from "../../market/errors.js";
import type { Listing } from "../../market/listing.js";
import { type QuoteView, viewQuote } from "../../market/quote-view.js";
import { figuresJson, staleMembers } from "../json-members.js";

const BOOK_LEVELS = 5;
/** Matches the endings of options' symbols: CE or PE after the strike, or -C or -P. */
const OPTION_NAME = /\d(CE|PE|-[CP])$/i;

function markPrice({ quoteFeed }: Listing, { last_price: last, bid_price: bid, ask_price: ask }: QuoteView) {
  const mid = bid !== null && ask !== null ? plus(bid, ask) / 2 : (bid ?? ask);
  return quoteFeed.quote.markPrice ?? last ?? mid;
}

function viewTicker(listing: Listing) {
  const quote = viewQuote(listing);
  const { delta, indexPrice } = listing.quoteFeed.quote;
  const mark = markPrice(listing, quote);
  // Thalex requires `delta` and `index`. For an option we cannot work them out, so 0 stands for unknown.
  const { kind, symbol } = listing.instrument;
  const isOption = kind ? kind === "option" : OPTION_NAME.test(symbol);
  return {
    mark_price: mark,
    delta: delta ?? (isOption ? 0 : 1),
    index: indexPrice ?? (isOption ? 0 : mark),
    best_bid_price: quote.bid_price,
    best_bid_amount: quote.bid_amount,
    best_ask_price: quote.ask_price,
    best_ask_amount: quote.ask_amount,
    last_price: quote.last_price,
    change_24h: quote.change,
    volume_24h: quote.volume ?? undefined,
    low_price_24h: quote.low ?? undefined,
    high_price_24h: quote.high ?? undefined,
    open_interest: quote.open_interest ?? undefined,
    collar_low: quote.lower_band ?? undefined,
    collar_high: quote.upper_band ?? undefined,
    funding_rate: quote.funding_rate ?? undefined,
  };
}

export type Ticker = ReturnType<typeof viewTicker>;

export const stamped = (ticker: Ticker, time: number) => ({ ...ticker, mark_timestamp: time });

export const TICKER_VIEW: View<Ticker> = { ...QUOTE_VIEW, key: "thalex/ticker", take: viewTicker };

export const LIGHT_TICKER_VIEW: View<{ m: number | null }> = {
  ...QUOTE_VIEW,
  key: "thalex/lwt",
  take(listing) {
    const quote = viewQuote(listing);
    const row = (price: number | null, amount: Decimal | null) =>
      price === null || amount === null ? undefined : [price, amount, amount];
    const [b, a] = [row(quote.bid_price, quote.bid_amount), row(quote.ask_price, quote.ask_amount)];
    return { m: markPrice(listing, quote), b, a, l: quote.last_price ?? undefined };
  },
};

const result = (fields: object, staleReason: StaleReason | undefined): Buffer =>
  Buffer.from(`${figuresJson(fields).slice(0, -1)}${staleMembers(staleReason)}}`);

export const TICKER_RESULT: View<Buffer> = {
  ...TICKER_VIEW,
  take(listing, time) {
    const ticker = viewTicker(listing);
    if (ticker.mark_price === null) throw new ApiError("upstream_refused", "The instrument has no price yet.");
    return result(stamped(ticker, time), listing.quoteStaleReason);
  },
};

export const BOOK_RESULT: View<Buffer> = {
  key: "thalex/book",
  demand: { detail: Detail.book, depth: BOOK_LEVELS },
  isLive: ({ book }) => book.live,
  take(listing, time) {
    const { staleReason, quoteFeed } = listing;
    const book = listing.bookFor(BOOK_LEVELS);
    const rows = (side: BookSide) => side.top(BOOK_LEVELS).map(([price, amount]) => [price, amount, amount]);
    return result(
      { bids: rows(book.bids), asks: rows(book.asks), last: quoteFeed.quote.lastPrice ?? undefined, time },
      staleReason,
    );
  },
};
