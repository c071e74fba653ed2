import type { Work } from "../../runtime/work.js";
import { type Instrument, symbolKey } from "./instrument.js";
import { isBareAt, prefixOf, withoutPrefix } from "./venue-prefix.js";

export type InstrumentFilter = (instrument: Instrument) => boolean;

/** A search reads every instrument, which takes about 10 ms for 200,000. It pauses after this many. */
const INSTRUMENTS_PER_STEP = 2000;
/** Pushed names can have any number of prefixes, and each one that is kept adds to the cost of a suggestion. */
const MAX_EXCHANGES = 32;

/** The prefix with its colon, such as `NSE:`, or nothing. */
const exchangeOf = (key: string): string => key.slice(0, key.indexOf(":") + 1);
/** A longer name gets no suggestion for a typo, as the cost grows with the square of the length. */
const MAX_TYPO_LENGTH = 40;
const SYMBOL_CHARACTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_/:&.";

/** The instruments that a source knows by name. */
export class Catalog<I extends Instrument = Instrument> {
  /** Resolves names that are not listed, such as a broker's own ids. They come in upper case. */
  findByAlias: ((name: string) => I | undefined) | undefined;
  /** Rises with each change. */
  revision = 0;
  /** For a catalog that was read from an upstream's list: how many rows that had, and how many were unreadable. */
  rows = { all: 0, skipped: 0 };
  /** Every venue that one of its instruments has named. */
  readonly venues = new Set<string>();
  /** By symbol in upper case, in the order in which they were added. */
  private readonly instruments = new Map<string, I>();
  /** The key that each alias stands for. */
  private readonly aliasTargets = new Map<string, string>();
  /** The prefixes in use, each with its colon. */
  private readonly exchanges = new Set<string>();

  constructor(instruments: Iterable<I> = []) {
    for (const instrument of instruments) this.add(instrument);
  }

  get size(): number {
    return this.instruments.size;
  }

  /** Replaces an instrument of the same name. */
  add(instrument: I): void {
    const key = symbolKey(instrument.symbol);
    this.instruments.set(key, instrument);
    if (instrument.venue) this.venues.add(instrument.venue);
    if (this.exchanges.size < MAX_EXCHANGES) this.exchanges.add(exchangeOf(key));
    this.revision++;
  }

  /** Gives the instrument `symbol` a second name. A listed name outranks an alias, and an earlier alias a later one. */
  addAlias(alias: string, symbol: string): void {
    if (this.aliasTargets.has(symbolKey(alias))) return;
    this.aliasTargets.set(symbolKey(alias), symbolKey(symbol));
    this.revision++;
  }

  aliases(): Iterable<[alias: string, symbol: string]> {
    return this.aliasTargets;
  }

  remove(symbol: string): void {
    if (this.instruments.delete(symbolKey(symbol))) this.revision++;
  }

  /** Whether an instrument has just this name. */
  has(symbol: string): boolean {
    return this.instruments.has(symbolKey(symbol));
  }

  /** Whether some instrument's name has the same prefix as this one, or likewise has none. */
  hasPrefixOf(symbol: string): boolean {
    return this.exchanges.has(exchangeOf(symbolKey(symbol)));
  }

  find(symbol: string): I | undefined {
    const key = symbolKey(symbol);
    return this.instruments.get(key) ?? this.aliased(key) ?? this.findByAlias?.(key);
  }

  /** Takes a name such as `KRAKEN:BTC/USD`, and finds that venue's instrument which is listed as `BTC/USD`. */
  findBare(prefixedName: string): I | undefined {
    const instrument = this.instruments.get(symbolKey(withoutPrefix(prefixedName)));
    return instrument && isBareAt(instrument, prefixOf(prefixedName)) ? instrument : undefined;
  }

  /** In the order in which they were added. The catalog may change while this is being read. */
  all(): Iterable<I> {
    return this.instruments.values();
  }

  /** The same name on another exchange, or a known symbol one typo away. The cost does not grow with the list. */
  suggest(symbol: string, filter?: InstrumentFilter): string | undefined {
    const key = symbolKey(symbol);
    for (const candidate of [...this.onEachExchange(withoutPrefix(key)), ...typosOf(key)]) {
      const instrument = this.instruments.get(candidate) ?? this.aliased(candidate);
      if (instrument && (!filter || filter(instrument))) return instrument.symbol;
    }
    return undefined;
  }

  /** Up to `limit` matches, best first: whole names, names that start with the query, then any mention of it. */
  *search(query: string, limit: number, filter: InstrumentFilter = () => true): Work<I[]> {
    const wanted = symbolKey(query.trim());
    const mention = new RegExp(wanted.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "i");
    const [exact, starting, mentioning]: I[][] = [[], [], []];
    let read = 0;
    for (const [key, instrument] of this.instruments) {
      if (++read % INSTRUMENTS_PER_STEP === 0) yield;
      const at = key.indexOf(wanted);
      const isAtStart = at === 0 || (at > 0 && key[at - 1] === ":");
      const isExact = isAtStart && at + wanted.length === key.length;
      // Binance lists hundreds of delisted pairs as halted, and they must not crowd out those that trade.
      const matches = isExact ? exact : isAtStart && !instrument.isHalted ? starting : mentioning;
      if (matches.length >= limit || (at < 0 && !mention.test(instrument.description ?? ""))) continue;
      if (filter(instrument)) matches.push(instrument);
      if (wanted === "" && starting.length === limit) break;
    }
    const aliased = [wanted, ...this.onEachExchange(wanted)].flatMap((name) => this.aliased(name) ?? []).filter(filter);
    return [...new Set([...exact, ...aliased, ...starting, ...mentioning])].slice(0, limit);
  }

  private onEachExchange(name: string): string[] {
    return [...this.exchanges].map((exchange) => exchange + name);
  }

  private aliased(key: string): I | undefined {
    const target = this.aliasTargets.get(key);
    return target === undefined ? undefined : this.instruments.get(target);
  }
}

/** Every name that is one character short, swapped, added or replaced, the likeliest first. */
function typosOf(key: string): string[] {
  if (key.length > MAX_TYPO_LENGTH) return [];
  const [likely, replaced]: string[][] = [[], []];
  for (let at = key.length; at >= 0; at--) {
    const [head, tail, rest] = [key.slice(0, at), key.slice(at), key.slice(at + 1)];
    likely.push(head + rest, head + rest.slice(0, 1) + tail.slice(0, 1) + rest.slice(1));
    for (const character of SYMBOL_CHARACTERS) {
      likely.push(head + character + tail);
      replaced.push(head + character + rest);
    }
  }
  return likely.concat(replaced);
}
