import { type QuoteView, viewQuote } from "../market/quote.js";
import { type Demand, Detail } from "../market/source.js";
import type { ChannelPlan } from "./hub.js";
import { StateChannel, type StateUpdate } from "./state-channel.js";

/** A quote holds the best bid and ask. */
export const QUOTE_DEMAND: Demand = { detail: Detail.book, depth: 1 };

export const quotePlan = (symbol: string, intervalMs: number): ChannelPlan<StateUpdate<QuoteView>> => ({
  symbol,
  key: `quote/${intervalMs}`,
  create: (listing, context) => new QuoteChannel(listing, intervalMs, context),
});

class QuoteChannel extends StateChannel<QuoteView> {
  readonly demand = QUOTE_DEMAND;
  private view = viewQuote(this.listing);

  protected whole(): QuoteView {
    return this.view;
  }

  protected changes(always: boolean): QuoteView | undefined {
    const before = Object.values(this.view);
    this.view = viewQuote(this.listing);
    return always || Object.values(this.view).some((value, index) => value !== before[index]) ? this.view : undefined;
  }

  protected merge(_earlier: QuoteView, later: QuoteView): QuoteView {
    return later;
  }
}
