import { possibleDates } from "../../../formats/csv/dates.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Log } from "../../../runtime/log.js";
import { type ListEntry, readJsonList, shifted } from "../../../upstream/lists/read-list.js";
import { exchangeFault } from "../india/exchange-code.js";
import { indianHours } from "../india/markets.js";
import { endOfExpiryDay, futureName, OPTION_TYPES, optionName } from "../india/symbols.js";
import { indianTerms } from "../india/terms.js";
import { UniqueNames } from "../india/unique-names.js";
import { CURRENCIES } from "./decoder.js";

export interface AngelInstrument extends Instrument {
  exchangeType: number;
  token: string;
  isIndex: boolean;
}

/** The feed serves no other exchange. */
const EXCHANGE_TYPES = new Map(Object.entries({ NSE: 1, NFO: 2, BSE: 3, BFO: 4, MCX: 5, NCDEX: 7, CDS: CURRENCIES }));

const expiryOf = (entry: ListEntry) => possibleDates(entry.text("expiry").replace(/^(\d\d)([A-Z]{3})/, "$1-$2-")).at(0);

function contractName(entry: ListEntry, kind: string, places: number): string {
  const expiry = expiryOf(entry);
  if (!expiry) throw new Error(`expiry must be a date like 30JAN2025, not ${quoted(entry.text("expiry"))}`);
  if (kind.startsWith("FUT")) return futureName(entry.name("name"), expiry);
  const type = OPTION_TYPES.get(entry.text("symbol").slice(-2).toLowerCase());
  // NCDEX puts the type in the middle of the name.
  return type
    ? optionName(entry.name("name"), expiry, shifted(entry.number("strike"), places), type)
    : entry.name("symbol");
}

export function readAngelInstruments(file: string, log: Log): Promise<Catalog<AngelInstrument>> {
  const names = new UniqueNames<AngelInstrument>(({ token }) => Number(token) || 0);
  const add = (entry: ListEntry) => {
    const [market, kind] = [entry.name("exch_seg", exchangeFault), entry.text("instrumenttype")];
    const exchangeType = EXCHANGE_TYPES.get(market);
    if (!exchangeType) return;
    const places = exchangeType === CURRENCIES ? 7 : 2;
    const isIndex = kind === "AMXIDX";
    const venue = isIndex ? `${market}_INDEX` : market;
    const [, plain, series] = /^(.+?)(?:-(EQ|BE|MF|SG))?$/s.exec(entry.name("symbol")) ?? [];
    const isRebuilt = /^(FUT|OPT)/.test(kind) && market !== "NFO";
    const name = isIndex ? entry.name("name") : isRebuilt ? contractName(entry, kind, places) : plain;
    const expiry = /^(FUT|OPT)/.test(kind) ? expiryOf(entry) : undefined;
    const sizes = { tickSize: entry.size("tick_size", places), lotSize: entry.size("lotsize") };
    const instrument = {
      symbol: `${venue}:${name}`,
      ...sizes,
      ...indianTerms(venue, name, /^(FUT|OPT)/.test(kind)),
      hours: indianHours(venue),
      expiresAt: expiry && endOfExpiryDay(expiry),
      exchangeType,
      token: entry.name("token"),
      isIndex,
    };
    if (isIndex) names.addIndex(instrument);
    else names.add(instrument, series);
  };
  return readJsonList(file, "data", names, add, log);
}
