import { isObject } from "../../../formats/json.js";
import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import { type Instrument, kindNamed } from "../../../market/instruments/instrument.js";
import { sizeOf, textOf } from "../fields.js";
import { type Answer, readRows } from "../json-rpc.js";

type TextField = "instrument_name" | "type" | "underlying" | "option_type";
type NumberField = "strike_price" | "tick_size" | "volume_tick_size" | "expiration_timestamp";
type Row = Partial<Record<TextField, string> & Record<NumberField, number> & { depthcast: unknown }>;

export function readInstruments(answer: Answer): Iterable<Instrument> | undefined {
  return readRows(answer, readInstrument);
}

function readInstrument(terms: Row): Instrument {
  const symbol = String(terms.instrument_name ?? "");
  // Another depthcast describes what it relays. An older one does not, but no name of Thalex's has a colon.
  const relayed = isObject(terms.depthcast) ? terms.depthcast : undefined;
  const isOwn = !relayed && !/^(?!THALEX:).*:/i.test(symbol);
  // Thalex counts amounts in the coin of the underlying, such as BTCUSD.
  const coin = /^(.+)USD$/.exec(textOf(terms.underlying) ?? "")?.[1];
  return {
    symbol,
    venue: isOwn ? "THALEX" : textOf(relayed?.venue),
    kind: kindNamed(relayed ? relayed.kind : terms.type),
    amountUnit: relayed ? textOf(relayed.amount_unit) : coin,
    contractSize: relayed ? sizeOf(relayed.contract_size) : coin ? 1 : undefined,
    contractUnit: relayed ? textOf(relayed.contract_unit) : coin,
    strike: parseOptionalNumber(terms.strike_price) ?? undefined,
    optionType: terms.option_type === "call" || terms.option_type === "put" ? terms.option_type : undefined,
    tickSize: sizeOf(terms.tick_size),
    lotSize: sizeOf(terms.volume_tick_size),
    expiresAt: secondsOf(terms.expiration_timestamp) ?? undefined,
    terms,
    ...(!isOwn && { isRelayed: true }),
  };
}
