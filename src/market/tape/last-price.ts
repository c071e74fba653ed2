import type { Decimal } from "../decimal.js";
import type { Quote } from "./quote.js";

/** The last price that a venue's ticker states. Its time is the ticker's own, or -Infinity if that is not known. */
export interface TickerPrice {
  price: number;
  time: number;
}

/**
 * An instrument's last trade, and the one rule for a quote's last price: a ticker's price counts whenever it is newer
 * than the last trade seen. A ticker is newer if it is dated later, or if delivery was interrupted after that trade.
 */
export class LastPrice {
  price: number | null = null;
  time: number | null = null;
  /** Set when later trades may have been missed. */
  isInterrupted = false;
  private amount: Decimal | null = null;

  traded(price: number, amount: Decimal | null, time: number | null): void {
    this.price = price;
    this.amount = amount;
    this.time = time;
    this.isInterrupted = false;
  }

  /** Writes the last price into a source's quote. A ticker tells neither the amount nor the time of its trade. */
  show(quote: Quote, ticker: TickerPrice | undefined): void {
    const isTickerNewer = ticker && (this.time === null || this.isInterrupted || ticker.time > this.time);
    if (isTickerNewer && ticker.price !== this.price) {
      quote.lastPrice = ticker.price;
      quote.lastAmount = quote.lastTime = null;
    } else if (this.price !== null) {
      quote.lastPrice = this.price;
      quote.lastAmount = this.amount;
      quote.lastTime = this.time;
    }
  }
}
