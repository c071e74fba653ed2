import { type Instrument, symbolKey } from "./instrument.js";

const SYMBOL_CHARACTERS = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_/:&."];

/** The instruments that a source knows by name. */
export class Catalog<I extends Instrument = Instrument> {
  /** Resolves names that are not listed, such as a broker's own ids. They come in upper case. */
  findByAlias: ((name: string) => I | undefined) | undefined;
  /** Rises with each change. */
  revision = 0;
  private readonly byKey = new Map<string, I>();
  private readonly exchanges = new Set<string>();

  constructor(instruments: Iterable<I> = []) {
    for (const instrument of instruments) this.add(instrument);
  }

  get size(): number {
    return this.byKey.size;
  }

  /** Replaces an instrument of the same name. */
  add(instrument: I): void {
    const key = symbolKey(instrument.symbol);
    this.byKey.set(key, instrument);
    this.revision++;
    if (this.exchanges.size < 32) this.exchanges.add(key.slice(0, key.indexOf(":") + 1));
  }

  remove(symbol: string): void {
    if (this.byKey.delete(symbolKey(symbol))) this.revision++;
  }

  find(symbol: string): I | undefined {
    const key = symbolKey(symbol);
    return this.byKey.get(key) ?? this.findByAlias?.(key);
  }

  all(): Iterable<I> {
    return this.byKey.values();
  }

  /** A known symbol one typo away, or the same name on another exchange. The cost does not grow with the list. */
  suggest(symbol: string): string | undefined {
    for (const candidate of this.neighbours(symbolKey(symbol))) {
      const instrument = this.byKey.get(candidate);
      if (instrument) return instrument.symbol;
    }
    return undefined;
  }

  /** Up to `limit` matches, best first: whole names, names that start with the query, then any mention of it. */
  search(query: string, limit: number): I[] {
    const wanted = symbolKey(query.trim());
    const mention = new RegExp(
      wanted.replace(/[^A-Z0-9]/g, (sign) => `\\u${hex(sign)}`),
      "i",
    );
    const [exact, starting, mentioning]: I[][] = [[], [], []];
    for (const [key, instrument] of this.byKey) {
      const at = key.indexOf(wanted);
      if (at === 0 || (at > 0 && key[at - 1] === ":")) {
        const matches = at + wanted.length === key.length ? exact : starting;
        if (matches.length < limit) matches.push(instrument);
        else if (wanted === "") break;
      } else if (mentioning.length < limit && (at > 0 || mention.test(instrument.description ?? ""))) {
        mentioning.push(instrument);
      }
    }
    return [...exact, ...starting, ...mentioning].slice(0, limit);
  }

  private *neighbours(key: string): Generator<string> {
    const bare = key.slice(key.indexOf(":") + 1);
    for (const exchange of this.exchanges) yield exchange + bare;
    if (key.length > 40) return;
    for (let at = key.length; at >= 0; at--) {
      const [head, tail] = [key.slice(0, at), key.slice(at)];
      yield head + tail.slice(1);
      yield head + tail.slice(1, 2) + tail.slice(0, 1) + tail.slice(2);
      for (const character of SYMBOL_CHARACTERS) yield head + character + tail;
    }
    for (let at = key.length - 1; at >= 0; at--) {
      for (const character of SYMBOL_CHARACTERS) yield key.slice(0, at) + character + key.slice(at + 1);
    }
  }
}

const hex = (character: string): string => character.charCodeAt(0).toString(16).padStart(4, "0");
