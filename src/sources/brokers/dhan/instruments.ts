import { type CalendarDate, MONTHS, monthNamed, possibleDates } from "../../../formats/csv/dates.js";
import type { Column, Header } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { detached } from "../../../formats/csv/text.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Log } from "../../../runtime/log.js";
import { idIn, nameIn, optionalSize, readCsvList, shifted } from "../../../upstream/lists/read-list.js";
import { INDIAN_HOURS, type IndianExchange } from "../india/markets.js";
import { endOfExpiryDay, futureName, OPTION_TYPES, optionName } from "../india/symbols.js";
import { indianTerms } from "../india/terms.js";
import { UniqueNames } from "../india/unique-names.js";
import { type DhanInstrument, SEGMENTS, type Segment } from "./segments.js";

/** Each column's name in the compact list and in the detailed one. */
const COLUMN_NAMES = {
  exchange: ["SEM_EXM_EXCH_ID", "EXCH_ID"],
  segment: ["SEM_SEGMENT", "SEGMENT"],
  securityId: ["SEM_SMST_SECURITY_ID", "SECURITY_ID"],
  kind: ["SEM_INSTRUMENT_NAME", "INSTRUMENT"],
  ticker: ["SEM_TRADING_SYMBOL", "UNDERLYING_SYMBOL"],
  contract: ["SEM_TRADING_SYMBOL", "SYMBOL_NAME"],
  displayName: ["SEM_CUSTOM_SYMBOL", "DISPLAY_NAME"],
  series: ["SEM_SERIES", "SERIES"],
  expiry: ["SEM_EXPIRY_DATE", "SM_EXPIRY_DATE"],
  strike: ["SEM_STRIKE_PRICE", "STRIKE_PRICE"],
  optionType: ["SEM_OPTION_TYPE", "OPTION_TYPE"],
  tickSize: ["SEM_TICK_SIZE", "TICK_SIZE"],
  lotSize: ["SEM_LOT_UNITS", "LOT_SIZE"],
} as const;
type Columns = Record<keyof typeof COLUMN_NAMES, Column>;

const DHAN_LIST = { description: "Dhan's instrument list", knownNames: Object.values(COLUMN_NAMES).flat() };

/** By the list's exchange and segment letter. Dhan's feed has no segment for any other pair. */
const EXCHANGES = new Map<string, IndianExchange>([
  ["NSE I", "NSE_INDEX"],
  ["BSE I", "BSE_INDEX"],
  ["NSE E", "NSE"],
  ["BSE E", "BSE"],
  ["NSE D", "NFO"],
  ["BSE D", "BFO"],
  ["NSE C", "CDS"],
  ["BSE C", "BCD"],
  ["MCX M", "MCX"],
]);

/** `BAJAJ-AUTO-Nov2026-9000-CE`, `USDINR-28Aug2024-FUT`. */
const CONTRACT = /-(\d\d)?([a-z]{3})(\d{4})-/i;
/** `FORTIS 23 NOV 810 CALL`, `AUBANK JUL FUT`. */
const DISPLAYED_EXPIRY = new RegExp(`\\s(?:(\\d\\d?)\\s)?(${MONTHS.join("|")})\\s`, "i");

/** Reads Dhan's compact or detailed instrument list. Rejects with the file, line and cause. */
export async function readDhanInstruments(file: string, log: Log): Promise<Catalog<DhanInstrument>> {
  const names = new UniqueNames<DhanInstrument>((instrument) => instrument.securityId);
  const unserved = new Map<string, number>();
  const reader = (header: Header) => {
    const list = new InstrumentList(columnsOf(header), names, unserved);
    return (row: Row) => list.add(row);
  };
  const catalog = await readCsvList(file, DHAN_LIST, names, reader, log);
  for (const [pair, rows] of unserved) {
    log.info(`${file}: left out the rows of ${quoted(pair)} (${rows}), which is no segment of Dhan's feed`);
  }
  return catalog;
}

function columnsOf(header: Header): Columns {
  const layout = Object.values(COLUMN_NAMES).some(([compactName]) => header.optional(compactName)) ? 0 : 1;
  const columns = Object.entries(COLUMN_NAMES).map(([role, names]) => [role, header.required(names[layout])]);
  return Object.fromEntries(columns);
}

class InstrumentList {
  // Tick sizes and expiries repeat, so each is worked out once.
  private readonly rupeesByPaise = new Map<number, number>();
  private readonly isoDates = new Map<string, CalendarDate>();

  constructor(
    private readonly columns: Columns,
    private readonly names: UniqueNames<DhanInstrument>,
    /** Row counts by exchange and segment letter. */
    private readonly unserved: Map<string, number>,
  ) {}

  add(row: Row): void {
    const { columns } = this;
    const pair = `${row.text(columns.exchange)} ${row.text(columns.segment)}`.toUpperCase();
    const securityId = idIn(row, columns.securityId);
    const exchange = EXCHANGES.get(pair);
    if (!exchange) {
      if (!/^[A-Z]+ [A-Z]$/.test(pair))
        throw row.fault(columns.exchange, `and its segment are unknown: ${quoted(pair)}`);
      this.unserved.set(pair, (this.unserved.get(pair) ?? 0) + 1);
      return;
    }
    const isIndex = exchange === "NSE_INDEX" || exchange === "BSE_INDEX";
    const isCash = exchange === "NSE" || exchange === "BSE";
    const ticker = nameIn(row, columns.ticker);
    const name = isIndex || isCash ? ticker : this.contractName(row, ticker);
    // Tick sizes are in paise, except on index rows.
    const tickSize = optionalSize(row, columns.tickSize);
    const { kind, amountUnit, strike, optionType } = indianTerms(exchange, name, !isIndex && !isCash);
    const instrument: DhanInstrument = {
      symbol: [exchange, name].join(":"), // Joining copies the name out of the file's text.
      description: detached(row.words(columns.displayName)) || undefined,
      tickSize: tickSize === undefined || isIndex ? tickSize : this.rupees(tickSize),
      lotSize: optionalSize(row, columns.lotSize),
      kind,
      amountUnit,
      strike,
      optionType,
      hours: INDIAN_HOURS[exchange],
      expiresAt: isIndex || isCash ? undefined : endOfExpiryDay(this.expiry(row)),
      segment: segmentOf(isIndex ? "NSE_INDEX" : exchange),
      securityId,
    };
    const series = isCash ? row.text(columns.series).toUpperCase() : undefined;
    // "NA" is a series of bonds at NSE, and also how the list says "none".
    if (isIndex) this.names.addIndex(instrument);
    else this.names.add(instrument, series, series === "NA" ? "" : series);
  }

  private contractName(row: Row, ticker: string): string {
    const { columns } = this;
    // The compact list gives the whole contract where the detailed one gives its underlying.
    const baseLength = columns.ticker.index === columns.contract.index ? ticker.search(CONTRACT) : ticker.length;
    if (baseLength <= 0) throw row.fault(columns.ticker, `must look like ITC-Feb2025-FUT, not ${quoted(ticker)}`);
    const base = ticker.slice(0, baseLength);
    const kind = row.text(columns.kind).toUpperCase();
    if (kind.startsWith("FUT")) return futureName(base, this.expiry(row));
    if (!kind.startsWith("OPT")) throw row.fault(columns.kind, `must be a future or an option, not ${quoted(kind)}`);
    return optionName(
      base,
      this.expiry(row),
      row.decimal(columns.strike),
      row.keyword(columns.optionType, OPTION_TYPES),
    );
  }

  private expiry(row: Row): CalendarDate {
    const column = this.columns.expiry;
    const text = row.text(column);
    const seen = this.isoDates.get(text);
    if (seen) return seen;
    const isIso = /^\d{4}-/.test(text);
    const dates = possibleDates(text, isIso ? {} : this.expiryInNames(row));
    if (dates.length !== 1) {
      const cause = dates.length > 1 ? "could have its day or its month first" : "is not a date that fits the contract";
      throw row.fault(column, `${quoted(text)} ${cause}. Use the list as Dhan gives it, with dates like 2025-07-31`);
    }
    if (isIso) this.isoDates.set(text, dates[0]);
    return dates[0];
  }

  private expiryInNames(row: Row): Partial<CalendarDate> {
    const [, day, month, year] = CONTRACT.exec(row.text(this.columns.contract)) ?? [];
    const [, shownDay, shownMonth] = DISPLAYED_EXPIRY.exec(row.text(this.columns.displayName)) ?? [];
    return {
      year: Number(year) || undefined,
      month: monthNamed(month ?? shownMonth ?? "") || undefined,
      day: Number(day ?? shownDay) || undefined,
    };
  }

  private rupees(paise: number): number {
    let rupees = this.rupeesByPaise.get(paise);
    if (rupees === undefined) {
      rupees = shifted(paise, 2);
      this.rupeesByPaise.set(paise, rupees);
    }
    return rupees;
  }
}

const segmentOf = (exchange: IndianExchange) => SEGMENTS.find((segment) => segment.exchange === exchange) as Segment;
