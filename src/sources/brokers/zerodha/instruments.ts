import { MONTHS, monthNamed, possibleDates } from "../../../formats/csv/dates.js";
import type { Header } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { detached } from "../../../formats/csv/text.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Log } from "../../../runtime/log.js";
import { idIn, nameIn, optionalSize, readCsvList } from "../../../upstream/lists/list-file-parser.js";
import { type Contract, exchangeIn, futureName, indianInstrument, OPTION_TYPES, optionName } from "../india/symbols.js";
import { UniqueNames } from "../india/unique-names.js";

export interface KiteInstrument extends Instrument {
  token: number;
}

const COLUMNS = [
  "instrument_token",
  "tradingsymbol",
  "name",
  "expiry",
  "strike",
  "tick_size",
  "lot_size",
  "instrument_type",
  "segment",
  "exchange",
];
const KITE_LIST = { description: "Zerodha's instrument list", knownNames: COLUMNS };
const IS_CASH = new Map(Object.entries({ eq: true, fut: false, ce: false, pe: false }));
/** `NIFTY25JANFUT` and `NIFTY25JAN23500CE` expire monthly; `NIFTY25O0723500CE` on 7 October. */
const MONTHLY = new RegExp(`^(.+?)(\\d\\d)(${MONTHS.join("|")})(?:FUT|[\\d.]+[CP]E)$`);
const WEEKLY = /^(.+?)(\d\d)([1-9OND])(\d\d)(?:FUT|[\d.]+[CP]E)$/;

export function readKiteInstruments(file: string, log: Log): Promise<Catalog<KiteInstrument>> {
  const names = new UniqueNames<KiteInstrument>(({ token }) => token);
  return readCsvList(file, KITE_LIST, names, (header) => reader(header, names), log);
}

function reader(header: Header, names: UniqueNames<KiteInstrument>): (row: Row) => void {
  const [token, ticker, name, expiry, strike, tick, lot, type, segment, exchange] = COLUMNS.map((column) =>
    header.required(column),
  );

  function contract(row: Row, listed: string): Contract {
    // Old lists leave the underlying out, and a spreadsheet may have swapped day and month. The ticker has both.
    const given = row.words(name).toUpperCase();
    const rest = given && listed.startsWith(given) ? `_${listed.slice(given.length)}` : listed;
    const [, base, year, month, day] = MONTHLY.exec(rest) ?? WEEKLY.exec(rest) ?? [];
    const isIso = /^\d{4}-/.test(row.text(expiry));
    const known = {
      year: 2000 + Number(year),
      month: monthNamed(month ?? "") || " 123456789OND".indexOf(month),
      day: Number(day) || undefined,
    };
    const dates = possibleDates(row.text(expiry), isIso || !base ? {} : known);
    if (dates.length !== 1) throw row.fault(expiry, `must be a date like 2025-07-31, not ${quoted(row.text(expiry))}`);
    const underlying = given || base;
    if (!underlying) throw row.fault(name, `is empty, and ${quoted(listed)} does not tell it`);
    const [date] = dates;
    if (row.text(type).toUpperCase() === "FUT") return { name: futureName(underlying, date), expiry: date };
    return { name: optionName(underlying, date, row.decimal(strike), row.keyword(type, OPTION_TYPES)), expiry: date };
  }

  return (row) => {
    const [listed, market] = [nameIn(row, ticker), exchangeIn(row, exchange)];
    const isGlobal = market === "GLOBAL" || market === "NSEIX";
    const isIndex = isGlobal || row.text(segment).toUpperCase() === "INDICES";
    const venue = isGlobal ? "GLOBAL_INDEX" : isIndex ? `${market}_INDEX` : market;
    const isCash = isIndex || row.keyword(type, IS_CASH);
    const instrument = indianInstrument(venue, isCash ? listed : contract(row, listed), {
      description: (isCash && detached(row.words(name))) || undefined,
      tickSize: optionalSize(row, tick),
      lotSize: optionalSize(row, lot),
      token: idIn(row, token),
    });
    names.add(instrument);
  };
}
