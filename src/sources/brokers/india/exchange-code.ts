import type { Column } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { quoted } from "../../../market/errors.js";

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
