import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "./cli.js";

const HEADER =
  "SEM_EXM_EXCH_ID,SEM_SEGMENT,SEM_SMST_SECURITY_ID,SEM_INSTRUMENT_NAME,SEM_EXPIRY_CODE,SEM_TRADING_SYMBOL,SEM_LOT_UNITS,SEM_CUSTOM_SYMBOL,SEM_EXPIRY_DATE,SEM_STRIKE_PRICE,SEM_OPTION_TYPE,SEM_TICK_SIZE,SEM_EXPIRY_FLAG,SEM_EXCH_INSTRUMENT_TYPE,SEM_SERIES,SM_SYMBOL_NAME";
const NIFTY = "NSE,I,13,INDEX,0,NIFTY,1.0,Nifty 50,0001-01-01,,XX,0.0500,,INDEX,X,NIFTY";

/** The numbers from 1 to `count`. An array of numbers is returned as it is. */
export const ids = (count) => (Array.isArray(count) ? count : Array.from({ length: count }, (_, index) => index + 1));

/** The numbers of the instruments in a mock's list. */
export const listedAt = (mock) => ids(mock.listed ?? mock.count);

/** NIFTY and the shares NSE:S1, NSE:S2 and so on, whose security ids are their numbers. */
export function dhanList(shares) {
  const rows = ids(shares).map((id) => `NSE,E,${id},EQUITY,0,S${id},1.0,Share ${id},,,,5.0000,NA,ES,EQ,SHARE ${id}`);
  return [HEADER, NIFTY, ...rows, ""].join("\n");
}

export function dhanListFile(shares) {
  const path = join(scratchFolder(), "list.csv");
  writeFileSync(path, dhanList(shares));
  return path;
}
