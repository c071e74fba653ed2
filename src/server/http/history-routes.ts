import { bookDemand } from "../../channels/book/book-channel.js";
import type { Grant } from "../../channels/grant.js";
import type { History, Kept, PastBook } from "../../market/contracts/history.js";
import type { SimulatedHistory } from "../../market/contracts/source.js";
import { ApiError, quoted } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import { staleMembers } from "../../protocols/json-members.js";
import { type Clock, unixSeconds } from "../../runtime/clock.js";
import { atOnce, mapInSteps, step } from "../../runtime/work.js";
import type { HttpResponse } from "../engines/engine.js";
import type { RequestBudget } from "../limits/http-address-budget.js";
import { bookMembers, sourceMembers, tradeMembers } from "./market-json.js";
import { BOOK_DEPTH, invalid, isoTime, type Query, SAMPLE_DEPTH } from "./query-params.js";
import { ok } from "./responses.js";
import { tradeQuery } from "./trade-pagination.js";

const MAX_SAMPLES = 1000;
/** Samples times depth. It bounds a reply to a few megabytes. */
const MAX_SAMPLED_LEVELS = 100_000;

/** How many requests a read of the recording counts as, besides its reply's size. */
export const readWeight = (samples = 0): number => 4 + samples / 4;

export const sampleCount = (query: Query): number => query.count("samples", 200, MAX_SAMPLES);

type Sampled = Pick<PastBook, "time" | "bids" | "asks" | "staleReason">;

interface WrittenSample {
  time: number;
  isStale: boolean;
  json: string;
}

/** Who asks, and whether they are still waiting. */
export interface Asker {
  grant: Grant;
  budget: RequestBudget;
  signal: AbortSignal;
}

const reply = (symbol: string, members: string): HttpResponse => ({
  status: 200,
  body: `{"symbol":${JSON.stringify(symbol)},${members}}`,
});

/** Evenly spaced times, rounded to the millisecond so that each can be asked for again as `at`. */
function sampleTimes({ from, to }: Kept, count: number): number[] {
  const times = Array.from({ length: count }, (_, index) => to - ((to - from) * index) / Math.max(1, count - 1));
  const rounded = times.map((time) => Math.min(to, Math.max(from, Math.round(time * 1000) / 1000)));
  return [...new Set(rounded.reverse())];
}

/**
 * Leaves out the live samples that are less than `least` seconds before the next, as some may have moved to a stored
 * snapshot. Stale ones stay, since a channel too reports an outage at once.
 */
function spacedOut(samples: WrittenSample[], least: number): WrittenSample[] {
  let next = Infinity;
  const isShown = ({ time, isStale }: WrittenSample) => {
    if (isStale) return true;
    // The times were rounded to the millisecond.
    if (next - time < least - 0.001) return false;
    next = time;
    return true;
  };
  return samples.toReversed().filter(isShown).reverse();
}

/** The answers that come from the recording. None of them subscribes to an upstream. */
export class HistoryRoutes {
  constructor(
    private readonly market: Market,
    private readonly clock: Clock,
    private readonly history: History | undefined,
  ) {}

  async kept(query: Query): Promise<HttpResponse> {
    const kept = await this.history?.kept(query.get("symbol") ? this.symbolOf(query) : undefined);
    return ok({ recording: this.history !== undefined, from: kept?.from ?? null, to: kept?.to ?? null });
  }

  async book(query: Query, { budget, signal }: Asker): Promise<HttpResponse> {
    const [symbol, at] = [this.symbolOf(query), query.time("at")];
    const [depth, grouping] = [query.depth(BOOK_DEPTH), query.grouping()];
    const history = this.recording();
    const book = await budget.read(readWeight(), signal, () => history.bookAt(symbol, at, signal));
    const { levels, totals } = await budget.work(bookMembers(book, depth, grouping));
    const source = sourceMembers(book, bookDemand({ depth, grouping }).depth);
    return reply(book.symbol, `${levels},${totals},"time":${at}${source}${staleMembers(book.staleReason)}`);
  }

  async trades(query: Query, { grant, budget, signal }: Asker): Promise<HttpResponse> {
    const [symbol, asked, history] = [this.symbolOf(query), tradeQuery(query), this.recording()];
    const page = await budget.read(readWeight(), signal, async () => {
      if (await this.isUnknown(symbol)) throw this.market.symbols.unknownSymbol(query.symbol(), grant.covers);
      return history.trades(symbol, asked, signal);
    });
    return reply(page.symbol, await budget.work(step(() => tradeMembers(page))));
  }

  async depth(query: Query, { grant, budget, signal }: Asker): Promise<HttpResponse> {
    const [symbol, depth, grouping] = [this.symbolOf(query), query.depth(SAMPLE_DEPTH), query.grouping()];
    const now = unixSeconds(this.clock.now());
    const asked = { from: query.time("from"), to: query.range().to ?? Infinity };
    const count = sampleCount(query);
    if (count * depth > MAX_SAMPLED_LEVELS) {
      throw invalid(`Samples times depth may be at most ${MAX_SAMPLED_LEVELS}. Ask for fewer of either.`);
    }
    const invented = this.history ? undefined : this.simulatedHistory(symbol);
    const kept = invented ? { from: invented.from, to: now } : await this.recording().kept(symbol);
    if (!kept || asked.from > kept.to || asked.to < kept.from) {
      const held = kept ? `is kept from ${isoTime(kept.from)} to ${isoTime(kept.to)}` : "has not been recorded";
      throw new ApiError("not_kept", `The book of ${quoted(symbol)} ${held}.`);
    }
    const range = { from: Math.max(asked.from, kept.from), to: Math.min(asked.to, kept.to) };
    const least = grant.minIntervalMs / 1000;
    const times = sampleTimes(range, least ? Math.min(count, Math.floor((range.to - range.from) / least) + 1) : count);
    const write = ({ time, staleReason, ...book }: Sampled): WrittenSample => ({
      time,
      isStale: staleReason !== undefined,
      json: `{"time":${time},${atOnce(bookMembers(book, depth, grouping)).levels}${staleMembers(staleReason)}}`,
    });
    // Each book is written as soon as it has been read, so that few are in memory at once.
    const samples = await budget.read(readWeight(times.length), signal, async () =>
      invented
        ? budget.work(mapInSteps(times, (time) => write({ time, staleReason: undefined, ...invented.bookAt(time) })))
        : this.recording().sampleBooks(symbol, times, (book) => budget.work(step(() => write(book))), signal),
    );
    const shown = spacedOut(samples, least).map(({ json }) => json);
    return reply(symbol, `"from":${range.from},"to":${range.to},"samples":[${shown.join()}]`);
  }

  /** Whether no source knows the name, and nothing has been recorded under it. */
  private async isUnknown(spelling: string): Promise<boolean> {
    const { market } = this;
    const isUnlisted = () => market.symbols.resolve(spelling).status === "unknown";
    if (!isUnlisted() || (await this.history?.kept(spelling))) return false;
    while (market.waitFor(spelling)) await market.waitFor(spelling);
    return isUnlisted();
  }

  private recording(): History {
    if (this.history) return this.history;
    const keeper = this.market.sources.some((source) => source.historyRelay) ? "a feed node" : "it";
    throw new ApiError("not_kept", `This server keeps no past books. Start ${keeper} with --record DIR to keep them.`);
  }

  /** Resolves an alias to the recorded name. An instrument that is no longer listed may still have a past. */
  private symbolOf(query: Query): string {
    const symbol = query.symbol();
    return this.market.find(symbol)?.symbol ?? symbol;
  }

  private simulatedHistory(symbol: string): SimulatedHistory | undefined {
    return this.market.sources.map((source) => source.simulatedHistory?.get(symbol)).find(Boolean);
  }
}
