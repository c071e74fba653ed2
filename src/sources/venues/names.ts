import { symbolKey } from "../../market/instruments/instrument.js";

/**
 * The venue's own name within a symbol such as `OKX:BTC-USDT`, in upper case. Empty for another venue's symbol, which a
 * source is offered while it has no list. Its lanes must then give no modes.
 */
export function nameAt(venue: string, symbol: string): string {
  const key = symbolKey(symbol);
  return key.startsWith(`${venue}:`) ? key.slice(venue.length + 1) : "";
}
