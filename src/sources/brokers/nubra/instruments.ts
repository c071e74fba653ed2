import { possibleDates } from "../../../formats/csv/dates.js";
import type { Header } from "../../../formats/csv/header.js";
import type { Row } from "../../../formats/csv/row.js";
import { quoted } from "../../../market/errors.js";
import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Log } from "../../../runtime/log.js";
import type { Work } from "../../../runtime/work.js";
import {
  isJsonFile,
  type ListEntry,
  nameIn,
  readCsvList,
  readJsonList,
  shifted,
} from "../../../upstream/lists/list-file-parser.js";
import {
  type Contract,
  exchangeFault,
  exchangeIn,
  futureName,
  indianInstrument,
  OPTION_TYPES,
  optionName,
} from "../india/symbols.js";
import { UniqueNames } from "../india/unique-names.js";

export interface NubraInstrument extends Instrument {
  /** Absent for an index, which has no book. */
  refId?: number;
  /** The exchange and name with which to subscribe to the ticks of an index or a share. */
  ticks?: { exchange: string; name: string };
}

type ContractField = "asset" | "expiry" | "option_type" | "strike_price";
type RefData = ListEntry<
  "ref_id" | "exchange" | "derivative_type" | "stock_name" | "tick_size" | "lot_size" | ContractField
>;

const INDEX_COLUMNS = ["EXCHANGE", "INDEX_SYMBOL", "ZANSKAR_INDEX_SYMBOL", "INDEX_NAME"];
const DERIVATIVES: Record<string, string | undefined> = { NSE: "NFO", BSE: "BFO" };

const index = (exchange: string, listed: string, name = listed, description?: string): NubraInstrument =>
  indianInstrument(`${exchange}_INDEX`, listed, { description, ticks: { exchange, name } });

/** Adds the best-known indices, so that they work even if the list of indices is missing. */
export function* addMainIndices(catalog: Catalog<NubraInstrument>): Work {
  const main = [index("NSE", "NIFTY"), index("NSE", "BANKNIFTY"), index("NSE", "FINNIFTY"), index("BSE", "SENSEX")];
  for (const known of main) if (!catalog.find(known.symbol)) catalog.add(known);
  yield;
}

function contract(entry: RefData): Contract {
  const [expiry] = possibleDates(entry.text("expiry").replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));
  if (!expiry) throw new Error(`expiry must be a date like 20250130, not ${quoted(entry.text("expiry"))}`);
  if (entry.text("derivative_type") === "FUT") return { name: futureName(entry.name("asset"), expiry), expiry };
  const type = OPTION_TYPES.get(entry.text("option_type").toLowerCase());
  if (!type) throw new Error(`option_type must be CE or PE, not ${quoted(entry.text("option_type"))}`);
  return { name: optionName(entry.name("asset"), expiry, shifted(entry.number("strike_price"), 2), type), expiry };
}

function tradable(entry: RefData): NubraInstrument {
  const [exchange, refId] = [entry.name("exchange", exchangeFault), entry.number("ref_id")];
  if (!Number.isInteger(refId) || refId <= 0) throw new Error(`ref_id must be a whole number, not ${refId}`);
  const share = entry.text("derivative_type") === "STOCK" ? entry.name("stock_name") : undefined;
  const venue = share ? exchange : (DERIVATIVES[exchange] ?? exchange);
  const [tickSize, lotSize] = [entry.size("tick_size", 2), entry.size("lot_size")];
  const ticks = share ? { exchange, name: share } : undefined;
  return indianInstrument(venue, share ?? contract(entry), { tickSize, lotSize, refId, ticks });
}

/** Reads an exchange's reference data, which is JSON, or the CSV of indices. */
export async function readNubraInstruments(file: string, log: Log): Promise<Catalog<NubraInstrument>> {
  const names = new UniqueNames<NubraInstrument>(({ refId }) => refId ?? 0);
  if (await isJsonFile(file)) return readJsonList(file, "refdata", names, (entry) => names.add(tradable(entry)), log);
  const reader = (header: Header) => {
    const [exchange, listed, own, long] = INDEX_COLUMNS.map((name) => header.required(name));
    return (row: Row) => {
      const [market, name] = [exchangeIn(row, exchange), nameIn(row, listed)];
      names.add(index(market, name, row.words(own) || row.words(listed), row.words(long) || undefined));
    };
  };
  return readCsvList(file, { description: "Nubra's list of indices", knownNames: INDEX_COLUMNS }, names, reader, log);
}
