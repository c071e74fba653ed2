import type { Work } from "../../runtime/work.js";
import type { Source } from "../contracts/source.js";
import { ApiError } from "../errors.js";
import type { InstrumentFilter } from "./catalog.js";
import { type Instrument, symbolFault, symbolKey } from "./instrument.js";
import { isBareAt, prefixOf, withoutPrefix, withPrefix } from "./venue-prefix.js";

export interface SearchResult {
  instrument: Instrument;
  source: Source;
}

/** What a client's spelling of a name means. From here on, the instrument's own symbol is the only name in use. */
export interface ResolvedSymbol {
  instrument: Instrument;
  /** An `unlisted` name is in no catalog, but a source will take it. No source will take an `unknown` one. */
  status: "listed" | "unlisted" | "unknown";
}

const lookUp = (source: Source, name: string): Instrument | undefined =>
  source.catalog.find(name) ?? source.findPrefixed?.(name);

const servesVenue = (source: Source, venue: string): boolean =>
  source.venue === venue || source.catalog.venues.has(venue);

/** Decides what a name means among several sources, and which of them may serve it. */
export class SymbolResolver {
  /** Each source's catalog and its revision, as `version` last found them. */
  private marks: unknown[] = [];
  private changes = 0;

  constructor(private readonly sources: readonly Source[]) {}

  /** Is higher than at the last reading if any source's catalog has been replaced or edited since. */
  get version(): number {
    const marks = this.sources.flatMap(({ catalog }) => [catalog, catalog.revision]);
    if (marks.some((mark, index) => mark !== this.marks[index])) this.changes++;
    this.marks = marks;
    return this.changes;
  }

  /** Looks a name or an alias up. Where several sources list it, the first one's instrument is used. */
  find(spelling: string): SearchResult | undefined {
    for (const source of this.sources) {
      const instrument = lookUp(source, spelling);
      if (instrument && this.mayServe(source, instrument)) return { instrument, source };
    }
    return undefined;
  }

  resolve(spelling: string): ResolvedSymbol {
    const listed = this.find(spelling)?.instrument;
    if (listed) return { instrument: listed, status: "listed" };
    const unlisted = this.sources.map((source) => this.unlistedIn(source, spelling)).find(Boolean);
    if (unlisted && !symbolFault(unlisted.symbol)) return { instrument: unlisted, status: "unlisted" };
    return { instrument: { symbol: spelling }, status: "unknown" };
  }

  /** Whether only a list that is still loading can tell what the name means. */
  awaitsList(spelling: string): boolean {
    const mayList = (source: Source) =>
      source.isLoading && !source.acceptsUnknown && this.mayServe(source, { symbol: spelling });
    return this.sources.some(mayList) && !this.find(spelling);
  }

  /** Makes the sources whose lists could have the name check them. Without a name, all of them do. */
  reportUnknown(name?: string): void {
    for (const source of this.sources) source.onUnknown?.(name);
  }

  /** The error for an unknown name. It suggests only what passes the filter, and makes sources check their lists. */
  unknownSymbol(spelling: string, filter?: InstrumentFilter): ApiError {
    const fault = symbolFault(spelling);
    if (fault) return new ApiError("unknown_symbol", `The symbol ${fault}.`);
    this.reportUnknown(spelling);
    const suggestion = this.sources.map((source) => source.catalog.suggest(spelling, filter)).find(Boolean);
    const hint = suggestion ? ` Did you mean ${suggestion}?` : "";
    return new ApiError("unknown_symbol", `No instrument ${spelling}.${hint}`);
  }

  /**
   * A prefix belongs to its venue, if that is among the sources. Otherwise it is an ordinary part of a name, as in a
   * recording of that venue.
   */
  mayServe(source: Source, { symbol, venue }: Instrument): boolean {
    const prefix = prefixOf(symbol);
    return prefix === (venue ?? source.venue) || !this.sources.some((other) => servesVenue(other, prefix));
  }

  /** The source's own version of an instrument, if it can serve it. A name that is only its alias does not count. */
  instrumentIn(source: Source, instrument: Instrument): Instrument | undefined {
    const key = symbolKey(instrument.symbol);
    const listed = lookUp(source, key);
    if (listed && symbolKey(listed.symbol) === key) return this.mayServe(source, listed) ? listed : undefined;
    const unlisted = this.unlistedIn(source, key);
    return unlisted && symbolKey(unlisted.symbol) === key ? instrument : undefined;
  }

  /** Whether lists show the instrument under this source. They show each name once. */
  isShown(source: Source, { symbol }: Instrument): boolean {
    return this.sources.length === 1 || this.find(symbol)?.source === source;
  }

  /** Whole names come first. After them the sources take turns, each with its best match that is left. */
  *search(query: string, limit: number, filter?: InstrumentFilter): Work<SearchResult[]> {
    const wanted = symbolKey(query.trim());
    const ranked: { result: SearchResult; rank: number }[] = [];
    for (const source of this.sources) {
      for (const [turn, instrument] of (yield* this.searchIn(source, wanted, limit, filter)).entries()) {
        const key = symbolKey(instrument.symbol);
        const rank = key === wanted ? -2 : key.endsWith(`:${wanted}`) ? -1 : turn;
        ranked.push({ result: { instrument, source }, rank });
      }
    }
    ranked.sort((a, b) => a.rank - b.rank);
    return ranked.slice(0, limit).map(({ result }) => result);
  }

  /** A query with a venue's prefix also finds that venue's bare names, and shows them with the prefix. */
  private *searchIn(source: Source, query: string, limit: number, filter?: InstrumentFilter): Work<Instrument[]> {
    const isWanted = (instrument: Instrument) => this.isShown(source, instrument) && (filter?.(instrument) ?? true);
    const matches = yield* source.catalog.search(query, limit, isWanted);
    const venue = prefixOf(query);
    if (!source.findPrefixed || !source.catalog.venues.has(venue)) return matches;
    const isBare = (instrument: Instrument) => isBareAt(instrument, venue) && isWanted(withPrefix(instrument));
    return [...(yield* source.catalog.search(withoutPrefix(query), limit, isBare)).map(withPrefix), ...matches];
  }

  /** What the source would make of a name that it does not list, if it takes such names. */
  private unlistedIn(source: Source, symbol: string): Instrument | undefined {
    if (!source.acceptsUnknown) return undefined;
    const instrument = source.assumeInstrument ? source.assumeInstrument(symbol) : { symbol };
    if (!instrument) return undefined;
    return servesVenue(source, prefixOf(instrument.symbol)) || this.mayServe(source, instrument)
      ? instrument
      : undefined;
  }
}
