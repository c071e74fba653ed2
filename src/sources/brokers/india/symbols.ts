import { type CalendarDate, MONTHS } from "../../../formats/csv/dates.js";
import { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { INDIA_UTC_OFFSET } from "./markets.js";

// Indian instruments are named in OpenAlgo's convention whichever broker lists them, so changing broker changes no client.

export type OptionType = "CE" | "PE";

export const OPTION_TYPES = new Map<string, OptionType>([
  ["ce", "CE"],
  ["pe", "PE"],
]);

/** By the exchange's name, in upper case and without spaces. */
const INDEX_NAMES = new Map([
  ["NIFTY50", "NIFTY"],
  ["NIFTYBANK", "BANKNIFTY"],
  ["NIFTYFINSERVICE", "FINNIFTY"],
  ["NIFTYMIDSELECT", "MIDCPNIFTY"],
  ["NIFTYNEXT50", "NIFTYNXT50"],
  ["NIFTYFINANCIALSERVICES", "FINNIFTY"],
  ["BSESENSEX", "SENSEX"],
  ["SNSX50", "SENSEX50"],
]);

/** The series in which a company's ordinary shares trade at NSE, the usual one first. */
const SHARE_SERIES = ["EQ", "BE", "BZ", "SM", "ST"];

const twoDigits = (value: number): string => String(value % 100).padStart(2, "0");
const expiryCode = ({ year, month, day }: CalendarDate): string => twoDigits(day) + MONTHS[month - 1] + twoDigits(year);

export const futureName = (base: string, expiry: CalendarDate): string => `${base}${expiryCode(expiry)}FUT`;

export const optionName = (base: string, expiry: CalendarDate, strike: number, type: OptionType): string =>
  `${base}${expiryCode(expiry)}${strike}${type}`;

/** Unix seconds at the end of that Indian day. Lists differ on the hour of expiry, and sessions can be extended. */
export const endOfExpiryDay = ({ year, month, day }: CalendarDate): number =>
  Date.UTC(year, month - 1, day + 1) / 1000 - INDIA_UTC_OFFSET;

export function indexName(exchange: string, listedName: string): string {
  const compact = listedName.toUpperCase().replace(/\s/g, "");
  const name = INDEX_NAMES.get(compact) ?? compact;
  return exchange === "BSE_INDEX" && !/^(BSE|SENSEX|BANKEX)/.test(name) ? `BSE${name}` : name;
}

/** Gathers a broker's list, where names repeat, into a catalog whose names do not depend on the order of the rows. */
export class UniqueNames<I extends Instrument> {
  private readonly catalog = new Catalog<I>();
  private readonly series = new Map<I, string>();
  private readonly displaced: I[] = [];

  /** `idOf` gives the broker's number for an instrument, which is unique within an exchange. */
  constructor(private readonly idOf: (instrument: I) => number) {}

  /** `series` is given for cash instruments. */
  add(instrument: I, series?: string): void {
    if (series) this.series.set(instrument, series);
    const holder = this.catalog.find(instrument.symbol);
    const wins = !holder || this.compareClaims(instrument, holder) < 0;
    if (wins) this.catalog.add(instrument);
    if (holder) this.displaced.push(wins ? holder : instrument);
  }

  /** Makes the catalog. An instrument whose name was taken gets its series as a suffix, or else its id. */
  finish(): Catalog<I> {
    const { catalog, idOf } = this;
    for (const instrument of this.displaced.sort((a, b) => this.compareClaims(a, b))) {
      const { symbol } = instrument;
      const series = this.series.get(instrument);
      for (const name of [symbol, ...(series ? [`${symbol}-${series}`] : []), `${symbol}-${idOf(instrument)}`]) {
        const holder = catalog.find(name);
        if (!holder) catalog.add({ ...instrument, symbol: name });
        if (!holder || idOf(holder) === idOf(instrument)) break;
      }
    }
    return catalog;
  }

  private compareClaims(a: I, b: I): number {
    return this.seriesRank(a) - this.seriesRank(b) || this.idOf(a) - this.idOf(b);
  }

  private seriesRank(instrument: I): number {
    const rank = SHARE_SERIES.indexOf(this.series.get(instrument) ?? "");
    return rank < 0 ? SHARE_SERIES.length : rank;
  }
}
