import type { Source } from "../contracts/source.js";
import { type Instrument, symbolKey } from "./instrument.js";

/** These list their instruments without the prefix, and take both spellings. */
const BARE_VENUES = new Set(["KRAKEN", "THALEX"]);
const VENUES = new Set([
  ...BARE_VENUES,
  ...["BINANCE", "BINANCE-USDM", "BYBIT", "BYBIT-LINEAR", "COINBASE", "DERIBIT", "OKX"],
]);
const BY_SOURCE_NAME = new Map([...VENUES].map((venue) => [venue.toLowerCase(), venue]));

export const hasBareNames = (venue: string | undefined): venue is string => BARE_VENUES.has(venue ?? "");

/** The venue that a name's prefix stands for, if any. */
export function venueIn(symbol: string): string | undefined {
  const prefix = symbolKey(symbol.slice(0, Math.max(0, symbol.indexOf(":"))));
  return VENUES.has(prefix) ? prefix : undefined;
}

export const withoutPrefix = (symbol: string): string => symbol.slice(symbol.indexOf(":") + 1);

export const withPrefix = (venue: string, instrument: Instrument): Instrument => ({
  ...instrument,
  symbol: `${venue}:${instrument.symbol}`,
});

/** The one venue that a source subscribes to, if it is such a source. */
export function venueOf({ venue, name, want, isEdge }: Source): string | undefined {
  return venue ?? (want && !isEdge ? BY_SOURCE_NAME.get(name) : undefined);
}
