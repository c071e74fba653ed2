import { type Instrument, symbolKey } from "./instrument.js";
import { prefixedName } from "./venue-prefix.js";

export const isPattern = (text: string): boolean => text.includes("*");

/**
 * A name in which `*` stands for any text, as in tokens and pins. A pattern with a colon is matched against the name with
 * its venue's prefix, and any other against the bare name. So Kraken's `ETH/EUR` matches `KRAKEN:*` and `ETH/*`, but not
 * `K*`. Where the bare name means another venue's instrument, it counts only for a pattern that begins with a star.
 */
export class SymbolPattern {
  readonly parts: string[];
  readonly hasPrefix: boolean;

  constructor(readonly text: string) {
    this.parts = symbolKey(text).split("*");
    this.hasPrefix = text.includes(":");
  }
}

/** Gives a test of whether a pattern matches the instrument. Its names are worked out once, for any number of patterns. */
export function matcherFor(instrument: Instrument): (pattern: SymbolPattern) => boolean {
  const [bare, prefixed] = [instrument.bareSymbol ?? instrument.symbol, prefixedName(instrument)].map(symbolKey);
  return ({ parts, hasPrefix }) =>
    hasPrefix ? matches(prefixed, parts) : matches(bare, parts) && (!instrument.isBareSymbolTaken || parts[0] === "");
}

/** Takes a pattern split at its stars. A regular expression could take very long over many stars. */
function matches(name: string, parts: string[]): boolean {
  const [first, last] = [parts[0], parts[parts.length - 1]];
  if (parts.length === 1) return name === first;
  if (!name.startsWith(first) || !name.endsWith(last)) return false;
  let at = first.length;
  for (let index = 1; index < parts.length - 1; index++) {
    at = name.indexOf(parts[index], at);
    if (at < 0) return false;
    at += parts[index].length;
  }
  return at <= name.length - last.length;
}
