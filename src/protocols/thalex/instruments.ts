import { expiryDate, type Instrument } from "../../market/instruments/instrument.js";
import type { Work } from "../../runtime/work.js";
import type { Peer } from "../dialect.js";

const TYPES_BY_FILTER = new Map<unknown, unknown[]>([
  ["futures", ["future", "perpetual"]],
  ["options", ["option"]],
  ["future_rolls", ["combination"]],
]);
/** Reading this many instruments counts as one request towards the rate limit. */
const INSTRUMENTS_PER_CHARGE = 50;
const INSTRUMENTS_PER_STEP = 500;

/** The tick or lot size to report when the source gives none. */
const FINEST_STEP = 1e-8;

/** Thalex's clients reject any type but its four, so whatever never expires counts as a perpetual. */
function typeOf({ kind, expiresAt }: Instrument): string {
  if (kind === "option" || kind === "combination") return kind;
  return kind === "future" || (!kind && expiresAt !== undefined) ? "future" : "perpetual";
}

export function describeInstrument(instrument: Instrument): Record<string, unknown> {
  const { venue, kind, amountUnit, contractSize, contractUnit, expiresAt } = instrument;
  return {
    type: typeOf(instrument),
    option_type: instrument.optionType,
    strike_price: instrument.strike,
    expiry_date: expiryDate(instrument),
    expiration_timestamp: expiresAt && Math.floor(expiresAt),
    ...instrument.terms,
    instrument_name: instrument.symbol,
    tick_size: instrument.tickSize ?? FINEST_STEP,
    volume_tick_size: instrument.lotSize ?? FINEST_STEP,
    // Tells a depthcast downstream that this is not Thalex's, and what Thalex's fields cannot.
    depthcast:
      venue === "THALEX"
        ? undefined
        : { venue, kind, amount_unit: amountUnit, contract_size: contractSize, contract_unit: contractUnit },
  };
}

/** The result of `public/instruments`, as the parts of a JSON array. */
export function* listInstruments(peer: Peer, filter: Record<string, unknown>): Work<Buffer[]> {
  const { underlying, expiry_date: expiry, instrument_type: type } = filter;
  const { market } = peer.hub;
  const matches = (instrument: Instrument) =>
    (!underlying || instrument.terms?.underlying === underlying) &&
    (!expiry || (instrument.terms?.expiry_date ?? expiryDate(instrument)) === expiry) &&
    (!type || TYPES_BY_FILTER.get(type)?.includes(instrument.terms?.type ?? typeOf(instrument)));
  const { grant } = peer.subscriber;
  const parts = [Buffer.from("[")];
  let separator = "";
  for (const source of market.sources) {
    const { catalog } = source;
    peer.charge(catalog.size / INSTRUMENTS_PER_CHARGE);
    let [read, rows] = [0, ""];
    for (const instrument of catalog.all()) {
      if (matches(instrument) && market.symbols.isShown(source, instrument) && grant.covers(instrument)) {
        rows += separator + JSON.stringify(describeInstrument(instrument));
        separator = ",";
      }
      if (++read % INSTRUMENTS_PER_STEP > 0) continue;
      parts.push(Buffer.from(rows));
      rows = "";
      yield;
    }
    parts.push(Buffer.from(rows));
  }
  return [...parts, Buffer.from("]")];
}
