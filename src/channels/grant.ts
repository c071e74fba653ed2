import { ApiError, ForbiddenError } from "../market/errors.js";
import { type Instrument, symbolKey } from "../market/instruments/instrument.js";
import { hasBareNames, venueIn, withoutPrefix } from "../market/instruments/venues.js";
import type { Market } from "../market/market.js";

/** A token's limits. Whatever is absent is not limited. */
export interface Claims {
  /** Names of instruments, in which `*` stands for any text. */
  symbols?: readonly string[];
  maxDepth?: number;
  minIntervalMs?: number;
  maxSubscriptions?: number;
  history?: boolean;
}

/** What a subscription or a request would show. */
export interface Scope {
  /** In any spelling. */
  symbol: string;
  /** How many of the book's levels a side it draws on. A bucket may hold any number, so a grouping makes it Infinity. */
  depth?: number;
  intervalMs?: number;
}

/** Takes a pattern split at its stars. A regular expression could take very long over many stars. */
function fits(name: string, parts: string[]): boolean {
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

/** What one reader may see. Every subscription, poll, search and question about the past is checked here. */
export class Grant {
  readonly minIntervalMs: number;
  readonly maxSubscriptions: number;
  readonly hasHistory: boolean;
  private readonly patterns: { parts: string[]; namesVenue: boolean }[] | undefined;

  constructor(
    private readonly claims: Claims = {},
    /** Readers with the same holder share one pace. */
    readonly holder = "",
  ) {
    this.minIntervalMs = claims.minIntervalMs ?? 0;
    this.maxSubscriptions = claims.maxSubscriptions ?? Infinity;
    this.hasHistory = claims.history ?? true;
    this.patterns = claims.symbols?.includes("*")
      ? undefined
      : claims.symbols?.map((text) => ({ parts: symbolKey(text).split("*"), namesVenue: text.includes(":") }));
  }

  get isLimited(): boolean {
    const { patterns, claims, minIntervalMs, maxSubscriptions, hasHistory } = this;
    return (
      !!patterns || claims.maxDepth !== undefined || minIntervalMs > 0 || maxSubscriptions < Infinity || !hasHistory
    );
  }

  hasSameLimits(other: Grant): boolean {
    return JSON.stringify(this.claims) === JSON.stringify(other.claims);
  }

  /**
   * Throws `unauthorized`, or `unknown_symbol` on an edge that cannot judge names yet. The answer is the same whether
   * or not an instrument outside the grant exists.
   */
  require(market: Market, { symbol, depth = 0, intervalMs = Infinity }: Scope): void {
    const { maxDepth = Infinity } = this.claims;
    if (this.patterns) this.requireSymbol(market, symbol);
    if (depth > maxDepth) throw new ForbiddenError(`The token allows a depth of up to ${maxDepth}, with no grouping.`);
    if (intervalMs < this.minIntervalMs) {
      throw new ForbiddenError(`The token allows intervals of ${this.minIntervalMs}ms or longer.`);
    }
  }

  /** As `require`, for the present market. It also throws `unknown_symbol`, with no hint at what the reader may not see. */
  requireLive(market: Market, scope: Scope): void {
    this.require(market, scope);
    if (this.patterns && !market.find(scope.symbol)) market.admitUnknown(scope.symbol, this.filter(market));
  }

  /** Whether only the name's spelling can be judged for now. A later catalog may show it to be an alias. */
  goesBySpelling(market: Market, symbol: string): boolean {
    return this.patterns !== undefined && !market.find(symbol);
  }

  /** Throws `unauthorized`. */
  requireHistory(): void {
    if (!this.hasHistory) throw new ForbiddenError("The token does not allow history.");
  }

  /** Throws `unauthorized`. */
  requireRoom(held: number): void {
    if (held >= this.maxSubscriptions)
      throw new ForbiddenError(`The token allows ${this.maxSubscriptions} subscriptions.`);
  }

  /** Picks the instruments that a list may show. Undefined if it may show all. */
  filter(market: Market): ((instrument: Instrument) => boolean) | undefined {
    return this.patterns && ((instrument) => this.covers(market, instrument));
  }

  /**
   * The interval at which to serve a channel: the next multiple of the least. Channels tick at multiples of their
   * intervals, so several of them together then show no more moments than one.
   */
  slowed(intervalMs: number): number {
    const least = this.minIntervalMs;
    return least > 0 ? Math.max(1, Math.ceil(intervalMs / least)) * least : intervalMs;
  }

  private requireSymbol(market: Market, symbol: string): void {
    const { instrument = { symbol }, source } = market.names.find(symbol) ?? {};
    // An edge passes a broker's id on, without knowing which instrument it stands for.
    const isUnresolved = source?.isEdge && !instrument.venue && !source.catalog.has(instrument.symbol);
    if (isUnresolved || !this.covers(market, instrument))
      throw new ForbiddenError("The token does not cover that instrument.");
    // Not `unauthorized`, which would tell the client that it needs another token.
    if (!source && market.sources.some(({ isAwaitingCatalog }) => isAwaitingCatalog)) {
      throw new ApiError(
        "unknown_symbol",
        "This edge has no list of instruments yet to check the token by. Ask again.",
      );
    }
  }

  private covers(market: Market, { symbol, venue: listedAt }: Instrument): boolean {
    const [name, prefix] = [symbolKey(symbol), venueIn(symbol)];
    const [venue, patterns] = [prefix ?? listedAt, this.patterns ?? []];
    if (!hasBareNames(venue)) return patterns.some(({ parts }) => fits(name, parts));
    // This venue's prefix is optional. Adding it must not bring `ETH/EUR` under `K*`, nor another venue's under `BTC/USD`.
    const bare = prefix ? withoutPrefix(name) : name;
    return patterns.some(({ parts, namesVenue }) =>
      namesVenue
        ? fits(`${venue}:${bare}`, parts)
        : fits(bare, parts) && (!prefix || parts[0] === "" || market.find(bare)?.venue === venue),
    );
  }
}

/** What a key allows, or a server that needs none. */
export const FULL_GRANT = new Grant();
