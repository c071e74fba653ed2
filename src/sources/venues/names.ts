import { type Instrument, symbolKey } from "../../market/instruments/instrument.js";
import { withoutPrefix } from "../../market/instruments/venue-prefix.js";

/** The venue's own name within a symbol such as `OKX:BTC-USDT`, in upper case. */
export const nativeName = ({ symbol }: Instrument): string => symbolKey(withoutPrefix(symbol));
