import { type CalendarDate, MONTHS } from "../../../formats/csv/dates.js";
import { INDIA_UTC_OFFSET } from "./markets.js";

// Indian instruments are named in OpenAlgo's convention whichever broker lists them, so changing broker changes no client.

export { indexName } from "./index-names.js";

export type OptionType = "CE" | "PE";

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
export const endOfExpiryDay = ({ year, month, day }: CalendarDate): number =>
  Date.UTC(year, month - 1, day + 1) / 1000 - INDIA_UTC_OFFSET;
