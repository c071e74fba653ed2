import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import type { Instrument, InstrumentKind } from "../../../market/instruments/instrument.js";
import { sizeOf, textOf } from "../fields.js";
import { type Answer, readRows } from "../json-rpc.js";

export const VENUE = "DERIBIT";

type TextField = "instrument_name" | "kind" | "settlement_period" | "base_currency" | "quote_currency" | "option_type";
type NumberField = "tick_size" | "min_trade_amount" | "contract_size" | "expiration_timestamp" | "strike";
type Flag = "is_active" | "is_cbe_routed" | "is_csr";
type Row = Partial<Record<TextField, string> & Record<NumberField, number> & Record<Flag, boolean>>;

export interface DeribitInstrument extends Instrument {
  /** Set on a spot pair whose orders Coinbase matches. Deribit refuses to send its trades. */
  isRouted?: boolean;
}

const KINDS = new Map<unknown, InstrumentKind>([
  ["spot", "spot"],
  ["future", "future"],
  ["option", "option"],
  ["future_combo", "combination"],
  ["option_combo", "combination"],
]);

/** Reads the answer to `public/get_instruments`. Undefined for any other frame. */
export const readInstruments = (answer: Answer): Iterable<DeribitInstrument> | undefined =>
  readRows(answer, (row: Row) => (typeof row.instrument_name === "string" ? readInstrument(row) : undefined));

function readInstrument(row: Row): DeribitInstrument {
  const kind = row.settlement_period === "perpetual" ? "perpetual" : KINDS.get(row.kind);
  // Inverse futures are quoted in USD and count USD. Inverse options are quoted in the coin and count the coin.
  const isInverseFuture = String(row.kind).startsWith("future") && row.quote_currency === "USD";
  const unit = isInverseFuture ? "USD" : textOf(row.base_currency);
  // Perpetuals and spot pairs are listed as expiring in the year 3000.
  const isDated = kind !== "perpetual" && kind !== "spot";
  return {
    symbol: `${VENUE}:${row.instrument_name}`,
    venue: VENUE,
    kind,
    tickSize: sizeOf(row.tick_size),
    lotSize: sizeOf(row.min_trade_amount),
    amountUnit: unit,
    ...(kind !== "spot" && { contractSize: sizeOf(row.contract_size), contractUnit: unit }),
    expiresAt: (isDated && secondsOf(row.expiration_timestamp)) || undefined,
    strike: parseOptionalNumber(row.strike) ?? undefined,
    optionType: row.option_type === "call" || row.option_type === "put" ? row.option_type : undefined,
    ...(row.is_active === false && { isHalted: true }),
    ...((row.is_cbe_routed || row.is_csr) && { isRouted: true }),
  };
}
