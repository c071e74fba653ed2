import type { Source } from "../contracts/source.js";
import { type Instrument, symbolFault, symbolKey } from "./instrument.js";
import { hasBareNames, venueIn, venueOf, withoutPrefix, withPrefix } from "./venues.js";

export interface Offer {
  instrument: Instrument;
  source: Source;
}

/** What a name means among several sources, and which of them may serve it. Venues never stand in for each other. */
export class Names {
  constructor(private readonly sources: readonly Source[]) {}

  /** The first source that lists the name and may serve it. A venue's prefix stays in the instrument's symbol. */
  find(symbol: string): Offer | undefined {
    const venue = venueIn(symbol);
    for (const source of this.sources) {
      const instrument = source.catalog.find(symbol) ?? this.findBare(source, venue, symbol);
      if (instrument && this.mayServe(source, symbol, instrument)) return { instrument, source };
    }
    return undefined;
  }

  /** `listed` is the source's instrument of that name, if it has one. */
  mayServe(source: Source, symbol: string, listed?: Instrument): boolean {
    const [venue, own] = [venueIn(symbol), venueOf(source)];
    if (!venue) return listed !== undefined || own === undefined || hasBareNames(own);
    if (own === venue || listed?.venue === venue || (source.isEdge && !listed)) return true;
    if (own && !listed) return false;
    // Where the venue itself is absent, its prefix is only part of a name, as in a recording of it.
    return !this.sources.some((other) => venueOf(other) === venue || other.catalog.venues.has(venue));
  }

  /** The source's instrument of just that name. Where the name is only its alias, the instrument has another listing. */
  listedAs(source: Source, key: string): Instrument | undefined {
    const instrument =
      source.catalog.find(key) ?? (source.isEdge ? this.findBare(source, venueIn(key), key) : undefined);
    return instrument && symbolKey(instrument.symbol) === key ? instrument : undefined;
  }

  /** Whether the source may be asked for a name that it does not list. */
  takesUnknown(source: Source, symbol: string): boolean {
    const venue = venueIn(symbol);
    if (!source.acceptsUnknown) return false;
    if (!this.takesBareNames(venue)) return this.mayServe(source, symbol);
    const bare = withoutPrefix(symbol);
    return venueOf(source) === venue && !symbolFault(bare) && !venueIn(bare);
  }

  /** Whether the venue is one of the sources, and lists its instruments without the prefix. */
  takesBareNames(venue: string | undefined): venue is string {
    return hasBareNames(venue) && this.sources.some((source) => venueOf(source) === venue);
  }

  /** The venue whose market a name without a prefix means: the first that lists it. */
  venueBehind(symbol: string): string | undefined {
    for (const { catalog } of this.sources) {
      const venue = catalog.find(symbol)?.venue;
      if (venue) return venue;
    }
    return undefined;
  }

  /** The instrument under the name that reaches it: with its prefix if an earlier source holds the bare one. */
  shown(source: Source, instrument: Instrument): Instrument | undefined {
    if (this.sources.length === 1) return instrument;
    const [first, { venue, symbol }] = [this.find(instrument.symbol), instrument];
    if (first?.source === source) return instrument;
    if (!hasBareNames(venue) || first?.instrument.venue === venue) return undefined;
    const prefixed = this.find(`${venue}:${symbol}`);
    return prefixed?.source === source ? prefixed.instrument : undefined;
  }

  /** Whole names come first. After them the sources take turns, each with its best match that is left. */
  search(query: string, limit: number, isWanted?: (instrument: Instrument) => boolean): Offer[] {
    const wanted = symbolKey(query.trim());
    const isWhole = ({ symbol }: Instrument) => `:${symbolKey(symbol)}`.endsWith(`:${wanted}`);
    return this.sources
      .flatMap((source) =>
        this.searchIn(source, wanted, limit, isWanted).map((instrument, turn) => ({
          offer: { instrument, source },
          rank: isWhole(instrument) ? (symbolKey(instrument.symbol) === wanted ? -2 : -1) : turn,
        })),
      )
      .sort((a, b) => a.rank - b.rank)
      .slice(0, limit)
      .map(({ offer }) => offer);
  }

  private searchIn(
    source: Source,
    query: string,
    limit: number,
    isWanted?: (instrument: Instrument) => boolean,
  ): Instrument[] {
    const { catalog } = source;
    const isShownWanted =
      isWanted && ((instrument: Instrument) => isWanted(this.shown(source, instrument) ?? instrument));
    const matches = catalog
      .search(query, limit, isShownWanted)
      .flatMap((instrument) => this.shown(source, instrument) ?? []);
    const venue = venueIn(query);
    if (!hasBareNames(venue)) return matches;
    const bare = catalog.search(
      withoutPrefix(query),
      limit,
      (instrument) =>
        instrument.venue === venue &&
        (!isWanted || isWanted(venueIn(instrument.symbol) ? instrument : withPrefix(venue, instrument))),
    );
    const prefixed = bare.filter(({ symbol }) => !venueIn(symbol)).map((instrument) => withPrefix(venue, instrument));
    return [...prefixed.filter(({ symbol }) => this.find(symbol)?.source === source), ...matches];
  }

  private findBare(source: Source, venue: string | undefined, symbol: string): Instrument | undefined {
    if (!hasBareNames(venue) || !(source.isEdge || venueOf(source) === venue)) return undefined;
    const instrument = source.catalog.find(withoutPrefix(symbol));
    return instrument?.venue === venue ? withPrefix(venue, instrument) : undefined;
  }
}
