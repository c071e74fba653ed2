import { symbolFault, symbolKey } from "../../../market/instruments/instrument.js";

const TOPIC = /^((?:NSE|BSE|MCX|GLOBAL)_INDEX|[^_]+)_(.+?)(?::([1-9]\d{0,2}))?_(LTP|QUOTE|DEPTH)$/s;
const OTHER_TRAFFIC = /^CACHE_INVALIDATE|_(orders|positions|margins)$/;

export interface Topic {
  exchange: string;
  /** depthcast's name of the instrument. */
  symbol: string;
  /** From a suffix such as `:50`. */
  depth: number | undefined;
  mode: number;
}

/** Reads `EXCHANGE_SYMBOL_MODE`. Undefined for what is not market data; throws for what is malformed. */
export function parseTopic(text: string): Topic | undefined {
  if (OTHER_TRAFFIC.test(text)) return undefined;
  const [, exchange, name, depth, mode] = (text.length <= 256 && TOPIC.exec(symbolKey(text))) || [];
  if (!exchange || symbolFault(`${exchange}:${name}`)) throw new Error("its topic is not EXCHANGE_SYMBOL_MODE");
  return {
    exchange,
    symbol: `${exchange}:${name}`,
    depth: Number(depth) || undefined,
    mode: ["LTP", "QUOTE", "DEPTH"].indexOf(mode) + 1,
  };
}
