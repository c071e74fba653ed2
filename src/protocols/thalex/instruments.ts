import type { Instrument } from "../../market/instruments/instrument.js";
import type { Work } from "../../runtime/work.js";
import type { Peer } from "../dialect.js";
import { describeInstrument } from "./views.js";

const TYPES_BY_FILTER = new Map<unknown, unknown[]>([
  ["futures", ["future", "perpetual"]],
  ["options", ["option"]],
  ["future_rolls", ["combination"]],
]);
/** Reading this many instruments counts as one request towards the rate limit. */
const INSTRUMENTS_PER_CHARGE = 50;
const INSTRUMENTS_PER_STEP = 500;

/** The result of `public/instruments`, as the parts of a JSON array. */
export function* listInstruments(peer: Peer, filter: Record<string, unknown>): Work<Buffer[]> {
  const { underlying, expiry_date: expiry, instrument_type: type } = filter;
  const { market } = peer.hub;
  const matches = ({ terms }: Instrument) =>
    (!underlying || terms?.underlying === underlying) &&
    (!expiry || terms?.expiry_date === expiry) &&
    (!type || TYPES_BY_FILTER.get(type)?.includes(terms?.type));
  const parts = [Buffer.from("[")];
  let separator = "";
  for (const [rank, { catalog }] of market.sources.entries()) {
    const earlier = market.sources.slice(0, rank);
    const isFirst = ({ symbol }: Instrument) => !earlier.some((source) => source.catalog.find(symbol));
    peer.charge(catalog.size / INSTRUMENTS_PER_CHARGE);
    let [read, rows] = [0, ""];
    for (const instrument of catalog.all()) {
      if (matches(instrument) && isFirst(instrument)) {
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
