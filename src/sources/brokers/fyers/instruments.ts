import type { Header } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { detached } from "../../../formats/csv/text.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Log } from "../../../runtime/log.js";
import { idIn, nameIn, optionalSize, readCsvList } from "../../../upstream/lists/list-file-parser.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";
import { type Contract, futureName, indianInstrument, OPTION_TYPES, optionName } from "../india/symbols.js";
import { UniqueNames } from "../india/unique-names.js";
import { indexTopic } from "./index-topics.js";

export interface FyersInstrument extends Instrument {
  /** `segment|id`, which follows the kind in the 5-level socket's topics. */
  topic: string;
  /** The instrument's name in the 50-level feed. */
  ticker: string;
  token: number;
}

/** The files have no header. These are their first columns, with "" for those that are not read. */
const COLUMNS = [
  "fytoken",
  "description",
  "",
  "lot size",
  "tick size",
  "",
  "",
  "",
  "expiry",
  "ticker",
  "",
  "",
  "exchange token",
  "underlying",
  "",
  "strike",
  "option type",
];
const FYERS_LIST = { description: "a Fyers symbol list", knownNames: [], positions: COLUMNS };

/** By a fytoken's first four digits. */
const SEGMENTS: Record<string, [exchange: string, segment: string] | undefined> = {
  1010: ["NSE", "nse_cm"],
  1011: ["NFO", "nse_fo"],
  1012: ["CDS", "cde_fo"],
  1020: ["NCO", "nse_com"],
  1120: ["MCX", "mcx_fo"],
  1210: ["BSE", "bse_cm"],
  1211: ["BFO", "bse_fo"],
  1212: ["BCD", "bcs_fo"],
};

export function readFyersInstruments(file: string, log: Log): Promise<Catalog<FyersInstrument>> {
  const names = new UniqueNames<FyersInstrument>(({ token }) => token);
  return readCsvList(file, FYERS_LIST, names, (header) => reader(header, names), log);
}

function reader(header: Header, names: UniqueNames<FyersInstrument>): (row: Row) => void {
  const [fytoken, description, lot, tick, expiry, ticker, token, underlying, strike, type] = COLUMNS.filter(
    Boolean,
  ).map((name) => header.required(name));

  function contract(row: Row): Contract {
    const date = new Date((idIn(row, expiry) + INDIA_UTC_OFFSET) * 1000);
    const day = { year: date.getUTCFullYear(), month: date.getUTCMonth() + 1, day: date.getUTCDate() };
    const base = nameIn(row, underlying);
    if (/\W$/.test(base) && !nameIn(row, ticker).includes(base))
      throw row.fault(underlying, `${quoted(base)} does not fit the ticker`);
    // BSE's futures have no option type where others have XX. An option that has lost its type is still an error.
    const given = row.text(type).toUpperCase();
    const isFuture = given === "XX" || (given === "" && /FUT$/i.test(row.text(ticker)));
    if (isFuture) return { name: futureName(base, day), expiry: day };
    return { name: optionName(base, day, row.decimal(strike), row.keyword(type, OPTION_TYPES)), expiry: day };
  }

  return (row) => {
    const digits = row.text(fytoken);
    const [market, segment] = (/^\d{11,}$/.test(digits) && SEGMENTS[digits.slice(0, 4)]) || [];
    if (!market) throw row.fault(fytoken, `must be all its digits, which a spreadsheet loses, not ${quoted(digits)}`);
    const listed = nameIn(row, ticker);
    const [, plain = listed, series] = /^\w+:(.+?)(?:-([A-Z\d]+))?$/s.exec(listed) ?? [];
    const isIndex = series === "INDEX";
    const isCash = market === "NSE" || market === "BSE";
    const venue = isIndex ? `${market}_INDEX` : market;
    const name = isIndex || isCash ? plain : contract(row);
    const exchangeToken = idIn(row, token);
    // A spreadsheet turns the digits after the 15th into zeros.
    if (!isIndex && digits.length > 15 && digits.endsWith("0") && Number(digits.slice(10)) !== exchangeToken) {
      throw row.fault(fytoken, `${digits} does not end in the exchange token, ${exchangeToken}`);
    }
    const instrument = indianInstrument(venue, name, {
      description: detached(row.words(description)) || undefined,
      tickSize: optionalSize(row, tick),
      lotSize: optionalSize(row, lot),
      topic: [segment, isIndex ? indexTopic(market, plain) : digits.slice(10)].join("|"),
      ticker: detached(listed),
      token: exchangeToken,
    });
    names.add(instrument, isCash ? series : undefined);
  };
}
