import { type CalendarDate, MONTHS } from "../../../formats/csv/dates.js";
import type { Column } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { quoted } from "../../../market/errors.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { INDIA_UTC_OFFSET, indianHours } from "./markets.js";

// Every broker's instruments are named in OpenAlgo's convention, so clients need no change when the broker changes.

type OptionType = "CE" | "PE";

export const OPTION_TYPES = new Map<string, OptionType>([
  ["ce", "CE"],
  ["pe", "PE"],
]);

const twoDigits = (value: number): string => String(value % 100).padStart(2, "0");
const expiryCode = ({ year, month, day }: CalendarDate): string => twoDigits(day) + MONTHS[month - 1] + twoDigits(year);

export const futureName = (base: string, expiry: CalendarDate): string => `${base}${expiryCode(expiry)}FUT`;

export const optionName = (base: string, expiry: CalendarDate, strike: number, type: OptionType): string =>
  `${base}${expiryCode(expiry)}${strike}${type}`;

/** Unix seconds at the end of that Indian day. Lists differ on the hour of expiry, and sessions can be extended. */
const endOfExpiryDay = ({ year, month, day }: CalendarDate): number =>
  Date.UTC(year, month - 1, day + 1) / 1000 - INDIA_UTC_OFFSET;

/** A future or an option. Its expiry is undefined if the list gives none that can be read. */
export interface Contract {
  name: string;
  expiry: CalendarDate | undefined;
}

const OPTION = /\d\d[A-Z]{3}\d\d(-?[\d.]+)([CP])E$/;
/** On the commodity and currency exchanges some feeds count lots and others units, so no unit is stated. */
const COUNTED_IN_UNITS = new Set(["NSE", "BSE", "NFO", "BFO"]);

/**
 * Makes an instrument from a contract, or from the name of a share or an index. A contract's kind, strike and option
 * type are read from its name. `details` holds the other fields, such as the tick size and the broker's id.
 */
export function indianInstrument<Details extends object>(
  exchange: string,
  listed: Contract | string,
  details: Details,
): Instrument & Details {
  const isContract = typeof listed !== "string";
  const { name, expiry } = isContract ? listed : { name: listed, expiry: undefined };
  const option = isContract ? OPTION.exec(name) : null;
  const contractKind = name.endsWith("FUT") ? "future" : "option";
  const cashKind = exchange.endsWith("_INDEX") ? "index" : "spot";
  return {
    symbol: [exchange, name].join(":"), // Joining copies the name, so the file's text can be freed.
    kind: isContract ? contractKind : cashKind,
    amountUnit: COUNTED_IN_UNITS.has(exchange) ? "units" : undefined,
    strike: option ? Number(option[1]) : undefined,
    optionType: option ? (option[2] === "C" ? "call" : "put") : undefined,
    hours: indianHours(exchange),
    expiresAt: expiry && endOfExpiryDay(expiry),
    ...details,
  };
}

/** Why this is not an exchange's code; undefined if it is one. */
export const exchangeFault = (code: string) =>
  /^[A-Z]+$/.test(code) ? undefined : `must be a code such as NSE, not ${quoted(code)}`;

/** Reads an exchange's code from a broker's list, in upper case. */
export function exchangeIn(row: Row, column: Column): string {
  const code = row.text(column).toUpperCase();
  const fault = exchangeFault(code);
  if (fault) throw row.fault(column, fault);
  return code;
}
