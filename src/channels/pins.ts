import { type Demand, Detail } from "../market/demand.js";
import { ApiError } from "../market/errors.js";
import { hasExpired, symbolKey } from "../market/instruments/instrument.js";
import { isPattern, matcherFor, SymbolPattern } from "../market/instruments/symbol-pattern.js";
import type { Listing, Watcher } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { Backoff } from "../runtime/backoff.js";
import { type Cancel, elapsedMs, every, unixSeconds } from "../runtime/clock.js";
import type { Log } from "../runtime/log.js";
import { type Work, WorkQueue } from "../runtime/work.js";

const CHECK_MS = 1000;
/** Asking again may cost the upstream a request or a download of its list. */
const RETRY = { firstMs: 5000, maxMs: 300_000 };
const INSTRUMENTS_PER_STEP = 1000;
const MAX_REPORTED = 100;
const NO_MATCH = "No instrument matches it.";

export interface PinReport {
  held: number;
  missing: { pin: string; reason: string }[];
}

/** Keeps one instrument subscribed, and asks for it again whenever it is refused. */
class Pin implements Watcher {
  listing: Listing | undefined;
  refusal: ApiError | undefined;
  private readonly backoff = new Backoff(RETRY);
  /** In elapsed milliseconds. */
  private retryAt = -Infinity;
  /** The message of the last refusal, until the instrument has delivered again. */
  private lastCause: string | undefined;

  constructor(
    readonly symbol: string,
    readonly demand: Demand,
    private readonly market: Market,
    /** Called for a refusal, unless it only repeats the last one. */
    private readonly onNewCause: (refusal: ApiError) => void,
  ) {}

  get isUnknown(): boolean {
    return this.refusal?.code === "unknown_symbol";
  }

  /** Subscribes a pin that has no listing, unless it must wait. An unknown name need not wait once a list has changed. */
  hold(hasListChanged: boolean): void {
    const { market, symbol } = this;
    if (market.symbols.awaitsList(symbol)) return;
    if (elapsedMs(market.clock) < this.retryAt && !(hasListChanged && this.isUnknown)) return;
    try {
      this.refusal = undefined;
      this.listing = market.listing(symbol);
      this.listing.watch(this);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.refused(error);
    }
  }

  changed(): void {
    if (this.lastCause === undefined || !this.listing?.isQuoteLive) return;
    this.lastCause = undefined;
    this.backoff.reset();
  }

  refused(refusal: ApiError): void {
    this.listing = undefined;
    this.refusal = refusal;
    this.retryAt = elapsedMs(this.market.clock) + this.backoff.next();
    if (refusal.message !== this.lastCause) this.onNewCause(refusal);
    this.lastCause = refusal.message;
  }
}

/**
 * Keeps instruments subscribed whether or not a client wants them. A pin is never given up: a name is asked for until it
 * is served again, and a pattern follows the lists as they change.
 */
export class Pins {
  private readonly demand: Demand;
  private readonly named: Pin[];
  private readonly patterns: SymbolPattern[];
  /** The instruments that the patterns match, by key. */
  private readonly matched = new Map<string, Pin>();
  private unmatched: SymbolPattern[] = [];
  private readonly queue: WorkQueue;
  private stopChecking: Cancel | undefined;
  private listVersion = -1;
  private isRefreshing = false;
  /** A pattern may match thousands of instruments that have no room, so only the first refusal is logged. */
  private hasWarnedOfMatch = false;

  /** `depth` is in levels a side. */
  constructor(
    private readonly market: Market,
    texts: string[],
    depth: number,
    private readonly log: Log,
  ) {
    this.demand = { detail: Detail.book, depth };
    this.named = texts
      .filter((text) => !isPattern(text))
      .map((symbol) => new Pin(symbol, this.demand, market, ({ message }) => this.warn(symbol, message)));
    this.patterns = texts.filter(isPattern).map((text) => new SymbolPattern(text));
    this.queue = new WorkQueue(market.clock);
  }

  /** For `/healthz`. */
  get report(): PinReport {
    const pins = [...this.named, ...this.matched.values()];
    const missing = [
      ...this.unmatched.map(({ text }) => ({ pin: text, reason: NO_MATCH })),
      ...pins
        .filter(({ listing }) => !listing)
        .map(({ symbol, refusal }) => ({ pin: symbol, reason: refusal?.message ?? "Its list is still loading." })),
    ];
    const held = new Set(pins.flatMap(({ listing }) => listing ?? [])).size;
    return { held, missing: missing.slice(0, MAX_REPORTED) };
  }

  start(): void {
    const check = () => this.isRefreshing || this.queue.add(this.refresh());
    this.stopChecking = every(this.market.clock, CHECK_MS, check);
    check();
  }

  /** Call when every source has started. Rejects if no pin means anything, as then the server has nothing to keep. */
  async requireAnyKnown(): Promise<void> {
    // The patterns are matched again even if no list has changed, to report those that match nothing.
    await this.queue.run(this.refresh(true));
    const mayMatchLater = this.patterns.length > 0 && this.market.sources.some((source) => source.acceptsUnknown);
    if (this.unmatched.length < this.patterns.length || mayMatchLater || this.named.some(({ isUnknown }) => !isUnknown))
      return;
    throw this.named[0]?.refusal ?? new Error(`No instrument matches ${this.patterns[0].text}.`);
  }

  stop(): void {
    this.stopChecking?.();
    this.queue.clear();
  }

  private *refresh(isForced = false): Work {
    const { version } = this.market.symbols;
    const hasListChanged = isForced || version !== this.listVersion;
    this.listVersion = version;
    this.isRefreshing = true;
    // Names go first, so that a pattern cannot take their room.
    yield* holdAll(this.named, hasListChanged);
    if (hasListChanged && this.patterns.length > 0) yield* this.match();
    yield* holdAll(this.matched.values(), hasListChanged);
    // A list from a venue's maintenance may leave the patterns with nothing, and should then not stay for an hour.
    if (this.matched.size === 0) for (const { text } of this.patterns) this.market.symbols.reportUnknown(text);
    this.isRefreshing = false;
  }

  /** Pins what the patterns match in the present lists, and lets go of what they no longer do. */
  private *match(): Work {
    const { market, matched } = this;
    const now = unixSeconds(market.clock.now());
    const [unmatched, gone] = [new Set(this.patterns), new Set(matched.keys())];
    let read = 0;
    for (const { catalog } of market.sources) {
      for (const instrument of catalog.all()) {
        if (++read % INSTRUMENTS_PER_STEP === 0) yield;
        const patterns = this.patterns.filter(matcherFor(instrument));
        if (patterns.length === 0 || hasExpired(instrument, now)) continue;
        for (const pattern of patterns) unmatched.delete(pattern);
        const key = symbolKey(instrument.symbol);
        gone.delete(key);
        // Binance lists the pairs that it has delisted as halted, for years.
        if (!matched.has(key) && !instrument.isHalted) matched.set(key, this.pinMatch(instrument.symbol));
      }
    }
    for (const key of gone) {
      const pin = matched.get(key);
      pin?.listing?.unwatch(pin);
      matched.delete(key);
      yield;
    }
    if (market.isLoading) return;
    for (const pattern of unmatched) if (!this.unmatched.includes(pattern)) this.warn(pattern.text, NO_MATCH);
    this.unmatched = [...unmatched];
  }

  private pinMatch(symbol: string): Pin {
    return new Pin(symbol, this.demand, this.market, ({ code, message }) => {
      // It has expired or left the list, which a pattern expects.
      if (code === "unknown_symbol") this.matched.delete(symbolKey(symbol));
      else if (!this.hasWarnedOfMatch) {
        this.hasWarnedOfMatch = true;
        this.warn(symbol, `${message} /healthz lists any others.`);
      }
    });
  }

  private warn(pin: string, cause: string): void {
    this.log.warn(`${pin} cannot be pinned for now, and is tried again. ${cause}`);
  }
}

function* holdAll(pins: Iterable<Pin>, hasListChanged: boolean): Work {
  for (const pin of pins) {
    if (pin.listing) continue;
    pin.hold(hasListChanged);
    yield;
  }
}
