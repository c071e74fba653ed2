import { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { brokerIndexName, indexName } from "./index-names.js";

/** The series in which a company's ordinary shares trade at NSE, the usual one first. */
const SHARE_SERIES = ["EQ", "BE", "BZ", "SM", "ST"];
/** Those, and the series of trusts, funds and government paper. */
const PLAIN_SERIES = new Set([...SHARE_SERIES, "SZ", "IT", "RR", "IV", "MF", "SF", "GS", "SG", "TB", "GB"]);
const BOND_SERIES = /^[ABNYZ]/;

/**
 * A security's name at NSE. Warrants, partly paid shares and bonds such as `NHAI-N1` share their issuer's ticker, so
 * their series is added to it. A bond's ticker that has a rate or a year, such as `862REC33`, is unique without one.
 */
function nseName(ticker: string, series: string): string {
  const isPlain = PLAIN_SERIES.has(series) || (BOND_SERIES.test(series) && /\d\d/.test(ticker));
  return isPlain ? ticker : `${ticker}-${series}`;
}

/** An instrument and its preferred name, which other instruments may have too. */
interface Candidate<I> {
  symbol: string;
  series: string | undefined;
  instrument: I;
}

/** Gathers a broker's list, where names repeat, into a catalog whose names do not depend on the order of the rows. */
export class UniqueNames<I extends Instrument> {
  private readonly catalog = new Catalog<I>();
  private readonly names: NameTable<I>;
  /** Brokers' own names for shares and indices, which become aliases. */
  private readonly ownNames: NameTable<I>;
  private readonly ownNameHolders = new Map<string, I>();

  /** `idOf` gives the broker's number for an instrument, which is unique within an exchange. */
  constructor(idOf: (instrument: I) => number) {
    this.names = new NameTable(idOf, {
      get: (symbol) => this.catalog.find(symbol),
      set: (symbol, instrument) =>
        this.catalog.add(symbol === instrument.symbol ? instrument : { ...instrument, symbol }),
    });
    this.ownNames = new NameTable(idOf, this.ownNameHolders);
  }

  /**
   * An index must come with the name that the list gives it, as in `NSE_INDEX:Nifty 50`.
   * `series` is given for cash instruments. At NSE it is read from the end of the symbol if it is not given.
   * `ownSeries` is the suffix that tells repeated tickers apart in the broker's own names. If it is "", the id is used.
   */
  add(instrument: I, series?: string, ownSeries = series): void {
    const { symbol } = instrument;
    if (instrument.kind === "index") {
      const colon = symbol.indexOf(":");
      const [exchange, listed] = [symbol.slice(0, colon), symbol.slice(colon + 1)];
      const [own, name] = [brokerIndexName, indexName].map((nameOf) => [exchange, nameOf(exchange, listed)].join(":"));
      this.addRenamed({ ...instrument, symbol: own }, undefined, name, undefined);
    } else if (symbol.startsWith("NSE:")) {
      const [, ticker = symbol, known = series || "EQ"] = (!series && /^(.+)-([A-Z][A-Z\d])$/.exec(symbol)) || [];
      this.addRenamed(instrument, ownSeries, nseName(ticker, known), known);
    } else {
      this.names.add({ symbol, series: ownSeries, instrument });
    }
  }

  finish(): Catalog<I> {
    const moved = this.names.renameDisplaced();
    this.ownNames.renameDisplaced();
    for (const [ownName, instrument] of this.ownNameHolders) {
      const symbol = moved.get(instrument) ?? instrument.symbol;
      if (ownName !== symbol) this.catalog.addAlias(ownName, symbol);
    }
    return this.catalog;
  }

  private addRenamed(listed: I, listedSeries: string | undefined, symbol: string, series: string | undefined): void {
    const instrument = symbol === listed.symbol ? listed : { ...listed, symbol };
    this.names.add({ symbol, series, instrument });
    this.ownNames.add({ symbol: listed.symbol, series: listedSeries, instrument });
  }
}

/** Gives each name to one instrument: the one in the most usual series, or else the one with the lowest id. */
class NameTable<I> {
  private readonly series = new Map<I, string>();
  private readonly displaced: Candidate<I>[] = [];

  constructor(
    private readonly idOf: (instrument: I) => number,
    private readonly holders: { get(symbol: string): I | undefined; set(symbol: string, instrument: I): void },
  ) {}

  add(candidate: Candidate<I>): void {
    const { symbol, series, instrument } = candidate;
    if (series) this.series.set(instrument, series);
    const holder = this.holders.get(symbol);
    const wins = !holder || this.compare(instrument, holder) < 0;
    if (wins) this.holders.set(symbol, instrument);
    if (holder) this.displaced.push(wins ? { symbol, series: this.series.get(holder), instrument: holder } : candidate);
  }

  /** An instrument whose name was taken gets its series as a suffix, or else its id. Returns the names so given. */
  renameDisplaced(): Map<I, string> {
    const { holders, idOf } = this;
    const moved = new Map<I, string>();
    this.displaced.sort((a, b) => this.compare(a.instrument, b.instrument));
    for (const { symbol, series, instrument } of this.displaced) {
      const withSeries = series && !symbol.endsWith(`-${series}`) ? [`${symbol}-${series}`] : [];
      for (const name of [symbol, ...withSeries, `${symbol}-${idOf(instrument)}`]) {
        const holder = holders.get(name);
        if (holder && idOf(holder) !== idOf(instrument)) continue;
        if (!holder) holders.set(name, instrument);
        moved.set(instrument, name);
        break;
      }
    }
    return moved;
  }

  private compare(a: I, b: I): number {
    return this.seriesRank(a) - this.seriesRank(b) || this.idOf(a) - this.idOf(b);
  }

  private seriesRank(instrument: I): number {
    const rank = SHARE_SERIES.indexOf(this.series.get(instrument) ?? "");
    return rank < 0 ? SHARE_SERIES.length : rank;
  }
}
