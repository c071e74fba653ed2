import { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { brokerIndexName, indexName } from "./index-names.js";

/** The series in which a company's ordinary shares trade at NSE, the usual one first. */
const SHARE_SERIES = ["EQ", "BE", "BZ", "SM", "ST"];
/** Those, and the series of trusts, funds and government paper. */
const PLAIN_SERIES = new Set([...SHARE_SERIES, "SZ", "IT", "RR", "IV", "MF", "SF", "GS", "SG", "TB", "GB"]);
const BOND_SERIES = /^[ABNYZ]/;

/**
 * A security's name at NSE. The series is part of it only where the ticker is its issuer's: warrants, partly paid
 * shares, and bonds such as `NHAI-N1`. A bond's ticker with a rate or a year, such as `862REC33`, is that bond's alone.
 */
function nseName(ticker: string, series: string): string {
  const isPlain = PLAIN_SERIES.has(series) || (BOND_SERIES.test(series) && /\d\d/.test(ticker));
  return isPlain ? ticker : `${ticker}-${series}`;
}

/** A name that an instrument asks for. Several may ask for the same. */
interface Claim<I> {
  symbol: string;
  series: string | undefined;
  instrument: I;
}

/** Gathers a broker's list, where names repeat, into a catalog whose names do not depend on the order of the rows. */
export class UniqueNames<I extends Instrument> {
  private readonly catalog = new Catalog<I>();
  private readonly names: Claims<I>;
  /** Brokers' own names for shares and indices, which become aliases. */
  private readonly ownNames: Claims<I>;
  private readonly ownNameHolders = new Map<string, I>();

  /** `idOf` gives the broker's number for an instrument, which is unique within an exchange. */
  constructor(idOf: (instrument: I) => number) {
    this.names = new Claims(idOf, {
      get: (symbol) => this.catalog.find(symbol),
      set: (symbol, instrument) =>
        this.catalog.add(symbol === instrument.symbol ? instrument : { ...instrument, symbol }),
    });
    this.ownNames = new Claims(idOf, this.ownNameHolders);
  }

  /**
   * `series` is given for cash instruments. At NSE it is read off the end of the symbol if it is not given, or is EQ.
   * `ownSeries` is the suffix by which the broker's own name tells repeated tickers apart; with "", the id does.
   */
  add(instrument: I, series?: string, ownSeries = series): void {
    const { symbol } = instrument;
    if (!symbol.startsWith("NSE:")) {
      this.names.add({ symbol, series: ownSeries, instrument });
      return;
    }
    const [, ticker = symbol, known = series || "EQ"] = (!series && /^(.+)-([A-Z][A-Z\d])$/.exec(symbol)) || [];
    this.addRenamed(instrument, ownSeries, nseName(ticker, known), known);
  }

  /** Takes an index whose symbol is its exchange and its name in the list, as in `NSE_INDEX:Nifty 50`. */
  addIndex(index: I): void {
    const colon = index.symbol.indexOf(":");
    const [exchange, listed] = [index.symbol.slice(0, colon), index.symbol.slice(colon + 1)];
    const [own, name] = [brokerIndexName, indexName].map((nameOf) => [exchange, nameOf(exchange, listed)].join(":"));
    this.addRenamed({ ...index, symbol: own }, undefined, name, undefined);
  }

  finish(): Catalog<I> {
    const moved = this.names.settle();
    this.ownNames.settle();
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

/** Decides which instrument holds each name. */
class Claims<I> {
  private readonly series = new Map<I, string>();
  private readonly displaced: Claim<I>[] = [];

  constructor(
    private readonly idOf: (instrument: I) => number,
    private readonly holders: { get(symbol: string): I | undefined; set(symbol: string, instrument: I): void },
  ) {}

  add(claim: Claim<I>): void {
    const { symbol, series, instrument } = claim;
    if (series) this.series.set(instrument, series);
    const holder = this.holders.get(symbol);
    const wins = !holder || this.compare(instrument, holder) < 0;
    if (wins) this.holders.set(symbol, instrument);
    if (holder) this.displaced.push(wins ? { symbol, series: this.series.get(holder), instrument: holder } : claim);
  }

  /** An instrument whose name was taken gets its series as a suffix, or else its id. Returns the names so given. */
  settle(): Map<I, string> {
    const { holders, idOf } = this;
    const moved = new Map<I, string>();
    for (const { symbol, series, instrument } of this.displaced.sort((a, b) =>
      this.compare(a.instrument, b.instrument),
    )) {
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
