import type { Source } from "../../market/contracts/source.js";
import { hasExpired } from "../../market/instruments/instrument.js";
import { isPattern, matcherFor, SymbolPattern } from "../../market/instruments/symbol-pattern.js";
import { SymbolResolver } from "../../market/instruments/symbol-resolver.js";
import { prefixOf } from "../../market/instruments/venue-prefix.js";
import { atOnce } from "../../runtime/work.js";

/** Tried when the user names no symbol. The first is also used for a source that has no instrument list. */
const BUSY_SYMBOLS = ["NSE:RELIANCE", "BTC/USD", "BTC/USDT", "BTC-PERPETUAL", "BTC-USD", "BTC-USDT", "BTCUSDT"];

/** Shares out the user's symbols and patterns among the sources that are checked, one source after another. */
export class SymbolChoice {
  /** Those that no source has taken so far. */
  readonly untaken: Set<string>;

  constructor(
    private readonly texts: string[],
    /** One entry for each source that is checked: its prefix, if it is a venue. */
    private readonly venues: (string | undefined)[] = [undefined],
  ) {
    this.untaken = new Set(texts);
  }

  /** What to subscribe to at a source that has started. It is a busy instrument if none of the user's is its own. */
  symbolsFor(source: Source, now: number): string[] {
    const symbols = this.texts.flatMap((text) => {
      const match = isPattern(text) ? firstMatch(source, new SymbolPattern(text), now) : undefined;
      if (!match && !this.belongsTo(source, text)) return [];
      this.untaken.delete(text);
      // Without a list, there is nothing to match a pattern against.
      return match ?? (isPattern(text) && source.acceptsUnknown ? [] : text);
    });
    return symbols.length > 0 ? [...new Set(symbols)] : busySymbol(source);
  }

  /** Call for a source that could not be asked. Any name that is not another venue's may have been its own. */
  skip(venue: string | undefined): void {
    for (const text of this.untaken) if (!this.isAnotherVenues(text, venue)) this.untaken.delete(text);
  }

  private belongsTo(source: Source, text: string): boolean {
    if (this.venues.length === 1 || prefixOf(text) === source.venue) return true;
    return !this.isAnotherVenues(text, source.venue) && new SymbolResolver([source]).resolve(text).status !== "unknown";
  }

  private isAnotherVenues(text: string, venue: string | undefined): boolean {
    return prefixOf(text) !== venue && this.venues.includes(prefixOf(text));
  }
}

/** One instrument stands for a pattern, which may match thousands. A busy one is preferred. */
function firstMatch(source: Source, pattern: SymbolPattern, now: number): string | undefined {
  const busy = busySymbol(source).flatMap((symbol) => source.catalog.find(symbol) ?? []);
  return [...busy, ...source.catalog.all()].find(
    (one) => matcherFor(one)(pattern) && !one.isHalted && !hasExpired(one, now),
  )?.symbol;
}

/** Returns no symbol if the source cannot subscribe and has not yet received any instrument. */
function busySymbol(source: Source): string[] {
  const { catalog } = source;
  const [first] = catalog.all();
  const prefix = first?.venue && first.symbol.startsWith(`${first.venue}:`) ? `${first.venue}:` : "";
  const listed =
    BUSY_SYMBOLS.map((name) => catalog.find(prefix + name)).find(Boolean) ??
    atOnce(catalog.search("BTC", 1))[0] ??
    first;
  return listed ? [listed.symbol] : source.want ? [BUSY_SYMBOLS[0]] : [];
}
