import type { RecordedSymbol, RecordedSymbols } from "../../formats/tardis/recorded-symbol.js";
import { StagingBook } from "../../market/book/staging-book.js";
import type { Source, SourceHost } from "../../market/contracts/source.js";
import type { Feed } from "../../market/feed.js";
import { Market } from "../../market/market.js";

/** A market that no client sees, in which a replay builds its books up to the moment at which it is to begin. */
export class SeekBuffer {
  readonly host: SourceHost;
  /** The symbols' feeds in the real market, which exist if the replay has looped. */
  private readonly realFeeds = new Map<RecordedSymbol, Feed | undefined>();

  constructor(
    source: Source,
    private readonly symbols: RecordedSymbols,
  ) {
    this.host = new Market([source]).hostFor(source);
    for (const symbol of symbols.all()) {
      this.realFeeds.set(symbol, symbol.feed);
      symbol.feed = undefined;
    }
  }

  /** Moves the books to the real market, where the caller commits. Returns whether any is live. */
  publish(host: SourceHost): boolean {
    let isAnyLive = false;
    for (const symbol of this.symbols.all()) {
      const books = symbol.feed?.books ?? [];
      symbol.feed = this.realFeeds.get(symbol);
      symbol.feed?.interrupt("no_data");
      for (const old of books) {
        const { bids, asks, sourceTime, staleReason } = old;
        const levels = new StagingBook();
        levels.bids = bids.frozen();
        levels.asks = asks.frozen();
        const book = symbol.moveBook(old, symbol.feedFor({ host }));
        book.adopt(levels);
        book.sourceTime = sourceTime;
        if (staleReason) book.interrupt(staleReason);
        else isAnyLive = true;
      }
    }
    return isAnyLive;
  }

  /** Restores the symbols' real feeds, and discards the books that were built. */
  discard(): void {
    for (const symbol of this.symbols.all()) symbol.feed = this.realFeeds.get(symbol);
  }
}
