import { type Instrument, symbolKey } from "./instrument.js";
import { bitsOf, NAME_END, Page } from "./page.js";
import { Typos } from "./typos.js";

const PAGE_SIZE = 128;

/** The instruments that a source knows by name. */
export class Catalog<I extends Instrument = Instrument> {
  /** Resolves names that are not listed, such as a broker's own ids. They come in upper case. */
  findByAlias: ((name: string) => I | undefined) | undefined;
  /** Rises with each change. */
  revision = 0;
  /** For a catalog that was read from a file: how many rows that had, and how many of them were unreadable. */
  rows = { all: 0, skipped: 0 };
  /** Every venue that one of its instruments has named. */
  readonly venues = new Set<string>();
  private readonly pageOf = new Map<string, Page<I>>();
  /** In the order in which their instruments were added. */
  private readonly pages: Page<I>[] = [];
  /** The key that each alias stands for. */
  private readonly aliasTargets = new Map<string, string>();
  private readonly typos = new Typos();
  private readonly exchanges = new Set<string>();

  constructor(instruments: Iterable<I> = []) {
    for (const instrument of instruments) this.add(instrument);
  }

  get size(): number {
    return this.pageOf.size;
  }

  /** Replaces an instrument of the same name. */
  add(instrument: I): void {
    const key = symbolKey(instrument.symbol);
    this.put(this.pageOf.get(key) ?? this.pageWithRoom(), key, instrument);
    this.typos.add(key);
    if (instrument.venue) this.venues.add(instrument.venue);
    this.revision++;
    if (this.exchanges.size < 32) this.exchanges.add(key.slice(0, key.indexOf(":") + 1));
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
    const key = symbolKey(symbol);
    const page = this.pageOf.get(key);
    if (!page) return;
    this.pageOf.delete(key);
    page.members.delete(key);
    this.revision++;
    if (page.members.size > PAGE_SIZE / 4) return;
    const index = this.pages.indexOf(page);
    this.joinIfSmall(index);
    this.joinIfSmall(index - 1);
  }

  /** Whether an instrument has just this name. */
  has(symbol: string): boolean {
    return this.pageOf.has(symbolKey(symbol));
  }

  find(symbol: string): I | undefined {
    const key = symbolKey(symbol);
    return this.listed(key) ?? this.aliased(key) ?? this.findByAlias?.(key);
  }

  /** In the order of their adding. The catalog may change while this is being read. */
  *all(): Iterable<I> {
    for (const [key, page] of this.pageOf) yield page.members.get(key) as I;
  }

  /** A known symbol one typo away, or the same name on another exchange. The cost does not grow with the list. */
  suggest(symbol: string, isWanted?: (instrument: I) => boolean): string | undefined {
    for (const candidate of this.neighbours(symbolKey(symbol))) {
      const instrument = this.listed(candidate) ?? this.aliased(candidate);
      if (instrument && (!isWanted || isWanted(instrument))) return instrument.symbol;
    }
    return undefined;
  }

  /** Up to `limit` matches, best first: whole names, names that start with the query, then any mention of it. */
  search(query: string, limit: number, isWanted?: (instrument: I) => boolean): I[] {
    const wanted = symbolKey(query.trim());
    const mention = new RegExp(
      wanted.replace(/[^A-Z0-9]/g, (sign) => `\\u${hex(sign)}`),
      "i",
    );
    const [exact, starting, mentioning]: I[][] = [[], [], []];
    const [whole, start, anywhere] = [`:${wanted}${NAME_END}`, `:${wanted}`, wanted].map(bitsOf);
    for (const page of this.pages) {
      // Once there are enough matches of one rank, only those of a better rank can change the answer.
      const better = exact.length + starting.length;
      if (!page.mayHold(better >= limit ? whole : better + mentioning.length >= limit ? start : anywhere)) continue;
      for (const [key, instrument] of page.members) {
        if (isWanted && !isWanted(instrument)) continue;
        const at = key.indexOf(wanted);
        if (at === 0 || (at > 0 && key[at - 1] === ":")) {
          const matches = at + wanted.length === key.length ? exact : starting;
          if (matches.length < limit) matches.push(instrument);
        } else if (mentioning.length < limit && (at > 0 || mention.test(instrument.description ?? ""))) {
          mentioning.push(instrument);
        }
      }
      if (wanted === "" && starting.length >= limit) break;
    }
    const aliased = ["", ...this.exchanges].flatMap((exchange) => this.aliased(exchange + wanted) ?? []);
    return [
      ...new Set([...exact, ...(isWanted ? aliased.filter(isWanted) : aliased), ...starting, ...mentioning]),
    ].slice(0, limit);
  }

  private *neighbours(key: string): Generator<string> {
    const bare = key.slice(key.indexOf(":") + 1);
    for (const exchange of this.exchanges) yield exchange + bare;
    yield* this.typos.candidates(key);
  }

  private listed(key: string): I | undefined {
    return this.pageOf.get(key)?.members.get(key);
  }

  private aliased(key: string): I | undefined {
    const target = this.aliasTargets.get(key);
    return target === undefined ? undefined : this.listed(target);
  }

  private put(page: Page<I>, key: string, instrument: I): void {
    page.add(key, instrument);
    this.pageOf.set(key, page);
  }

  private pageWithRoom(): Page<I> {
    if ((this.pages.at(-1)?.members.size ?? PAGE_SIZE) >= PAGE_SIZE) this.pages.push(new Page());
    return this.pages[this.pages.length - 1];
  }

  /** Makes one page of this one and the next, so that removals leave no trail of nearly empty pages. */
  private joinIfSmall(index: number): void {
    const [first, second] = [this.pages[index], this.pages[index + 1]];
    if (!first || !second || first.members.size + second.members.size > PAGE_SIZE / 2) return;
    const joined = new Page<I>();
    for (const [key, instrument] of [...first.members, ...second.members]) this.put(joined, key, instrument);
    this.pages.splice(index, 2, joined);
  }
}

const hex = (character: string): string => character.charCodeAt(0).toString(16).padStart(4, "0");
