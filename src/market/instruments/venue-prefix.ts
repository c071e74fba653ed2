// A venue's instruments are named with its prefix, as in `OKX:BTC-USDT`. Some venues list theirs under bare names, such
// as `BTC/USD`, and then the name with the prefix is a second spelling.

import { type Instrument, symbolKey } from "./instrument.js";

/** The text before the first colon, in upper case. Empty for a name that has none. */
export const prefixOf = (symbol: string): string => symbolKey(symbol.slice(0, Math.max(0, symbol.indexOf(":"))));

export const withoutPrefix = (symbol: string): string => symbol.slice(symbol.indexOf(":") + 1);

/** The name with its venue's prefix, whether or not it is listed with that. */
export const prefixedName = ({ symbol, venue }: Instrument): string =>
  venue && prefixOf(symbol) !== venue ? `${venue}:${symbol}` : symbol;

/** An instrument that is listed under a bare name, as one whose own name has the prefix. */
export const withPrefix = (instrument: Instrument): Instrument => ({
  ...instrument,
  symbol: prefixedName(instrument),
  bareSymbol: instrument.symbol,
});

/** Whether the instrument is this venue's, and is listed without its prefix. */
export const isBareAt = ({ symbol, venue: own }: Instrument, venue: string): boolean =>
  own === venue && prefixOf(symbol) !== venue;

/** The instrument with its venue's prefix, if the client's spelling has that. */
export const asSpelled = (instrument: Instrument, spelling: string): Instrument =>
  prefixOf(spelling) === instrument.venue ? withPrefix(instrument) : instrument;
