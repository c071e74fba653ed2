import { type CalendarDate, possibleDates } from "../../../formats/csv/dates.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Log } from "../../../runtime/log.js";
import { type ListEntry, readJsonList, shifted } from "../../../upstream/lists/list-file-parser.js";
import {
  type Contract,
  exchangeFault,
  futureName,
  indianInstrument,
  OPTION_TYPES,
  optionName,
} from "../india/symbols.js";
import { UniqueNames } from "../india/unique-names.js";
import { CURRENCIES } from "./decoder.js";

export interface AngelInstrument extends Instrument {
  exchangeType: number;
  token: string;
}

type Scrip = ListEntry<
  "token" | "symbol" | "name" | "expiry" | "strike" | "lotsize" | "instrumenttype" | "exch_seg" | "tick_size"
>;

/** The feed serves no other exchange. */
const EXCHANGE_TYPES = new Map(Object.entries({ NSE: 1, NFO: 2, BSE: 3, BFO: 4, MCX: 5, NCDEX: 7, CDS: CURRENCIES }));

function contractName(entry: Scrip, expiry: CalendarDate | undefined, places: number): string {
  if (!expiry) throw new Error(`expiry must be a date like 30JAN2025, not ${quoted(entry.text("expiry"))}`);
  if (entry.text("instrumenttype").startsWith("FUT")) return futureName(entry.name("name"), expiry);
  const type = OPTION_TYPES.get(entry.text("symbol").slice(-2).toLowerCase());
  // NCDEX puts the type in the middle of the name.
  if (!type) return entry.name("symbol");
  return optionName(entry.name("name"), expiry, shifted(entry.number("strike"), places), type);
}

export function readAngelInstruments(file: string, log: Log): Promise<Catalog<AngelInstrument>> {
  const names = new UniqueNames<AngelInstrument>(({ token }) => Number(token) || 0);
  const add = (entry: Scrip) => {
    const [market, kind] = [entry.name("exch_seg", exchangeFault), entry.text("instrumenttype")];
    const exchangeType = EXCHANGE_TYPES.get(market);
    if (!exchangeType) return;
    const places = exchangeType === CURRENCIES ? 7 : 2;
    const isIndex = kind === "AMXIDX";
    const [, plain, series] = /^(.+?)(?:-(EQ|BE|MF|SG))?$/s.exec(entry.name("symbol")) ?? [];
    let listed: Contract | string = isIndex ? entry.name("name") : plain;
    if (/^(FUT|OPT)/.test(kind)) {
      const expiry = possibleDates(entry.text("expiry").replace(/^(\d\d)([A-Z]{3})/, "$1-$2-")).at(0);
      // Only NFO's contracts are listed under the names that OpenAlgo uses.
      listed = { name: market === "NFO" ? plain : contractName(entry, expiry, places), expiry };
    }
    const instrument = indianInstrument(isIndex ? `${market}_INDEX` : market, listed, {
      tickSize: entry.size("tick_size", places),
      lotSize: entry.size("lotsize"),
      exchangeType,
      token: entry.name("token"),
    });
    names.add(instrument, series);
  };
  return readJsonList(file, "data", names, add, log);
}
