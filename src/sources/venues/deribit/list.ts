import { type Fields, objectOf, parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import type { Instrument, InstrumentKind } from "../../../market/instruments/instrument.js";

export const VENUE = "DERIBIT";

const KINDS = new Map<unknown, InstrumentKind>([
  ["spot", "spot"],
  ["future", "future"],
  ["option", "option"],
  ["future_combo", "combination"],
  ["option_combo", "combination"],
]);

/** Reads the answer to `public/get_instruments`. Undefined for any other frame. */
export function readInstruments({ result, error }: Fields): Instrument[] | undefined {
  if (error) throw new Error(String(objectOf(error).message));
  if (!Array.isArray(result)) return undefined;
  return result
    .map(objectOf)
    .filter((row) => typeof row.instrument_name === "string" && row.is_active !== false)
    .map(readInstrument);
}

function readInstrument(row: Fields): Instrument {
  const kind = row.settlement_period === "perpetual" ? "perpetual" : KINDS.get(row.kind);
  // Inverse futures are quoted in USD and count USD. Inverse options are quoted in the coin and count the coin.
  const isInverseFuture = String(row.kind).startsWith("future") && row.quote_currency === "USD";
  const unit = isInverseFuture ? "USD" : typeof row.base_currency === "string" ? row.base_currency : undefined;
  // Perpetuals and spot pairs are listed as expiring in the year 3000.
  const isDated = kind !== "perpetual" && kind !== "spot";
  return {
    symbol: `${VENUE}:${row.instrument_name}`,
    venue: VENUE,
    kind,
    tickSize: parseOptionalNumber(row.tick_size) || undefined,
    lotSize: parseOptionalNumber(row.min_trade_amount) || undefined,
    amountUnit: unit,
    ...(kind !== "spot" && { contractSize: parseOptionalNumber(row.contract_size) || undefined, contractUnit: unit }),
    expiresAt: (isDated && secondsOf(row.expiration_timestamp)) || undefined,
    strike: parseOptionalNumber(row.strike) ?? undefined,
    optionType: row.option_type === "call" || row.option_type === "put" ? row.option_type : undefined,
  };
}
