import { type CalendarDate, MONTHS, monthNamed, possibleDates } from "../../../formats/csv/dates.js";
import type { Column, Header } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { detached } from "../../../formats/csv/text.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Log } from "../../../runtime/log.js";
import type { Work } from "../../../runtime/work.js";
import { idIn, nameIn, optionalSize, readCsvList, shifted } from "../../../upstream/lists/list-file-parser.js";
import { INDIAN_HOURS, type IndianExchange } from "../india/markets.js";
import { type Contract, futureName, indianInstrument, OPTION_TYPES, optionName } from "../india/symbols.js";
import { UniqueNames } from "../india/unique-names.js";
import { type DhanInstrument, dhanKey, dhanKeyOf, SEGMENTS, type Segment } from "./segments.js";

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

const TABLE = { description: "Dhan's instrument list", knownNames: Object.values(COLUMN_NAMES).flat() };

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
  const catalog = await readCsvList(file, TABLE, names, (header) => reader(header, names, unserved), log);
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

/** The parts of a contract's expiry that its names give. They decide whether a date has its day or its month first. */
function expiryInNames(row: Row, columns: Columns): Partial<CalendarDate> {
  const [, day, month, year] = CONTRACT.exec(row.text(columns.contract)) ?? [];
  const [, shownDay, shownMonth] = DISPLAYED_EXPIRY.exec(row.text(columns.displayName)) ?? [];
  return {
    year: Number(year) || undefined,
    month: monthNamed(month ?? shownMonth ?? "") || undefined,
    day: Number(day ?? shownDay) || undefined,
  };
}

/** Rows that the feed does not serve are counted in `unserved`, by exchange and segment letter. */
function reader(header: Header, names: UniqueNames<DhanInstrument>, unserved: Map<string, number>): (row: Row) => void {
  const columns = columnsOf(header);
  // Tick sizes and expiries repeat, so each is worked out once.
  const rupeesByPaise = new Map<number, number>();
  const isoDates = new Map<string, CalendarDate>();

  function rupees(paise: number): number | undefined {
    if (!rupeesByPaise.has(paise)) rupeesByPaise.set(paise, shifted(paise, 2));
    return rupeesByPaise.get(paise);
  }

  function expiryOf(row: Row): CalendarDate {
    const column = columns.expiry;
    const text = row.text(column);
    const seen = isoDates.get(text);
    if (seen) return seen;
    const isIso = /^\d{4}-/.test(text);
    const dates = possibleDates(text, isIso ? {} : expiryInNames(row, columns));
    if (dates.length !== 1) {
      const cause = dates.length > 1 ? "could have its day or its month first" : "is not a date that fits the contract";
      throw row.fault(column, `${quoted(text)} ${cause}. Use the list as Dhan gives it, with dates like 2025-07-31`);
    }
    if (isIso) isoDates.set(text, dates[0]);
    return dates[0];
  }

  function contract(row: Row, ticker: string): Contract {
    // The compact list gives the whole contract where the detailed one gives its underlying.
    const baseLength = columns.ticker.index === columns.contract.index ? ticker.search(CONTRACT) : ticker.length;
    if (baseLength <= 0) throw row.fault(columns.ticker, `must look like ITC-Feb2025-FUT, not ${quoted(ticker)}`);
    const kind = row.text(columns.kind).toUpperCase();
    if (!/^(FUT|OPT)/.test(kind)) throw row.fault(columns.kind, `must be a future or an option, not ${quoted(kind)}`);
    const [base, expiry] = [ticker.slice(0, baseLength), expiryOf(row)];
    if (kind.startsWith("FUT")) return { name: futureName(base, expiry), expiry };
    const name = optionName(base, expiry, row.decimal(columns.strike), row.keyword(columns.optionType, OPTION_TYPES));
    return { name, expiry };
  }

  return (row) => {
    const pair = `${row.text(columns.exchange)} ${row.text(columns.segment)}`.toUpperCase();
    const securityId = idIn(row, columns.securityId);
    const exchange = EXCHANGES.get(pair);
    if (!exchange) {
      if (!/^[A-Z]+ [A-Z]$/.test(pair))
        throw row.fault(columns.exchange, `and its segment are unknown: ${quoted(pair)}`);
      unserved.set(pair, (unserved.get(pair) ?? 0) + 1);
      return;
    }
    const isIndex = exchange === "NSE_INDEX" || exchange === "BSE_INDEX";
    const isCash = exchange === "NSE" || exchange === "BSE";
    const ticker = nameIn(row, columns.ticker);
    const listed = isIndex || isCash ? ticker : contract(row, ticker);
    // Tick sizes are in paise, except on index rows.
    const tickSize = optionalSize(row, columns.tickSize);
    const instrument = indianInstrument(exchange, listed, {
      description: detached(row.words(columns.displayName)) || undefined,
      tickSize: tickSize === undefined || isIndex ? tickSize : rupees(tickSize),
      lotSize: optionalSize(row, columns.lotSize),
      segment: segmentOf(isIndex ? "NSE_INDEX" : exchange),
      securityId,
    });
    const series = isCash ? row.text(columns.series).toUpperCase() : undefined;
    // "NA" is a series of bonds at NSE, and also how the list says "none".
    names.add(instrument, series, series === "NA" ? "" : series);
  };
}

const segmentOf = (exchange: IndianExchange) => SEGMENTS.find((segment) => segment.exchange === exchange) as Segment;

const IDS_PER_STEP = 1000;

/** Dhan's public list, which names Pacefin's instruments too. */
export const DHAN_LIST = {
  parts: { "dhan-instruments.csv": () => ({ url: "https://images.dhan.co/api-data/api-scrip-master.csv" }) },
  read: readDhanInstruments,
  complete: allowIds,
};

/** Lets `NSE_EQ:1333` name an instrument, listed or not. */
function* allowIds(catalog: Catalog<DhanInstrument>): Work {
  const byId = new Map<number, DhanInstrument>();
  for (const listed of catalog.all()) {
    byId.set(dhanKeyOf(listed), listed);
    if (byId.size % IDS_PER_STEP === 0) yield;
  }
  catalog.findByAlias = (name) => {
    const [, segmentName, digits] = /^(\w+):(\d{1,9})$/.exec(name) ?? [];
    const segment = SEGMENTS.find((candidate) => candidate.name === segmentName);
    if (!segment) return undefined;
    const securityId = Number(digits);
    const unlisted = {
      symbol: `${segment.name}:${securityId}`,
      segment,
      securityId,
      hours: INDIAN_HOURS[segment.exchange],
    };
    return byId.get(dhanKey(segment.code, securityId)) ?? unlisted;
  };
}
