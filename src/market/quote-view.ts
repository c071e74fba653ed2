import { type Decimal, plus } from "./decimal.js";
import type { Listing } from "./listing.js";

type Value = number | null;

export type QuoteView = ReturnType<typeof viewQuote>;

const difference = (a: Value, b: Value): Value => (a === null || b === null ? null : plus(a, b, -1));

/** The quote as clients get it. Its best bid and ask are the book's, unless only the quote is live. */
export function viewQuote(listing: Listing) {
  const { quoteFeed, isQuoteLive } = listing;
  const { quote } = quoteFeed;
  const book = listing.bookFor(1);
  const top = (side: typeof book.bids, price: Value, amount: Value): [Value, Decimal | null] => {
    if (!book.live && isQuoteLive) return [price, amount];
    const [best] = side.top(1);
    return best ? [best[0], best[1]] : [null, null];
  };
  const [bidPrice, bidAmount] = top(book.bids, quote.bidPrice, quote.bidAmount);
  const [askPrice, askAmount] = top(book.asks, quote.askPrice, quote.askAmount);
  const change = difference(quote.lastPrice, quote.previousClose);
  return {
    last_price: quote.lastPrice,
    last_amount: quote.lastAmount,
    last_time: quote.lastTime,
    open: quote.open,
    high: quote.high,
    low: quote.low,
    previous_close: quote.previousClose,
    change,
    change_percent:
      change !== null && quote.previousClose ? Math.round((change / quote.previousClose) * 1e4) / 100 : null,
    volume: quote.volume,
    average_price: quote.averagePrice,
    open_interest: quote.openInterest,
    previous_open_interest: quote.previousOpenInterest,
    open_interest_change: difference(quote.openInterest, quote.previousOpenInterest),
    bid_price: bidPrice,
    bid_amount: bidAmount,
    ask_price: askPrice,
    ask_amount: askAmount,
    total_buy_amount: quote.buyTotal,
    total_sell_amount: quote.sellTotal,
    lower_band: quote.lowerBand,
    upper_band: quote.upperBand,
    high_52_week: quote.yearHigh,
    low_52_week: quote.yearLow,
    mark_price: quote.markPrice,
    index_price: quote.indexPrice,
    funding_rate: quote.fundingRate,
    next_funding_time: quote.nextFundingTime,
  };
}
