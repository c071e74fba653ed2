import { bookDemand } from "../../channels/book/book-channel.js";
import { CANDLE_DEMAND, viewCandles } from "../../channels/candle-channel.js";
import { feedStatusOf } from "../../channels/feed-status.js";
import type { Grant } from "../../channels/grant.js";
import type { Hub } from "../../channels/hub.js";
import { isQuoteLive, QUOTE_VIEW, type View } from "../../channels/view-channel.js";
import type { BarArchive } from "../../market/contracts/bar-archive.js";
import type { History } from "../../market/contracts/history.js";
import { ApiError } from "../../market/errors.js";
import { expiryDate, symbolKey } from "../../market/instruments/instrument.js";
import type { Listing } from "../../market/listing.js";
import type { Market } from "../../market/market.js";
import { type BarRange, type Bars, MAX_BARS } from "../../market/tape/candles/bar.js";
import type { Resolution } from "../../market/tape/candles/resolutions.js";
import { figuresJson, staleMembers } from "../../protocols/json-members.js";
import { type Clock, unixSeconds } from "../../runtime/clock.js";
import { atOnce, type Work } from "../../runtime/work.js";
import type { HttpResponse } from "../engines/engine.js";
import type { RequestBudget } from "../limits/http-address-budget.js";
import { HistoryRoutes } from "./history-routes.js";
import { bookMembers, sourceMembers, tradeMembers } from "./market-json.js";
import { BOOK_DEPTH, isoTime, Query, SAMPLE_DEPTH } from "./query-params.js";
import { andThen, ok, orElse, type Reply } from "./responses.js";
import { recentTradePage, tradeQuery } from "./trade-pagination.js";

/** A view that gives the members of a JSON object, without the braces. Its key must hold all its parameters. */
type Members = View<string>;

const membersOf = (object: object): string => figuresJson(object).slice(1, -1);

const quote = (): Members => ({
  ...QUOTE_VIEW,
  key: "http/quote",
  take: (listing, time) => membersOf(QUOTE_VIEW.take(listing, time)),
});

const barRange = (query: Query): BarRange => ({ ...query.range(), limit: query.count("limit", MAX_BARS, 1000) });

/** Throws `not_kept` for a range that lies wholly outside the bars. */
function barMembers(read: (range: BarRange) => Bars, { name }: Resolution, range: BarRange, now: number): string {
  const { from, to } = range;
  const bars = read(range);
  if (bars.candles.length > 0 || (from ?? to) === undefined) return membersOf(bars);
  const [oldest] = read({ from: 0, limit: 1 }).candles;
  if (!oldest || (oldest[0] < (to ?? Infinity) && (from ?? 0) <= now)) return membersOf(bars);
  throw new ApiError("not_kept", `Bars of ${name} are kept from ${isoTime(oldest[0])} until now.`);
}

function candles(query: Query): Members {
  const [resolution, range] = [query.resolution(), barRange(query)];
  return {
    key: `http/candles/${resolution.name}/${range.from}/${range.to}/${range.limit}`,
    demand: CANDLE_DEMAND,
    isLive: isQuoteLive,
    take: (listing, now) => barMembers((asked) => viewCandles(listing, resolution, asked), resolution, range, now),
  };
}

function recentTrades(query: Query): Members {
  const asked = tradeQuery(query);
  return {
    key: `http/trades/${JSON.stringify(asked)}`,
    demand: CANDLE_DEMAND,
    isLive: isQuoteLive,
    take: ({ tape }, now) => tradeMembers(recentTradePage(tape, asked, now)),
  };
}

function book(query: Query): Members {
  const [depth, grouping] = [query.depth(BOOK_DEPTH), query.grouping()];
  const demand = bookDemand({ depth, grouping });
  return {
    key: `http/book/${grouping}/${depth}`,
    demand,
    isLive: (listing) => listing.book.live,
    showsBook: () => true,
    take(listing, time) {
      const book = listing.bookFor(demand.depth);
      const { levels, totals } = atOnce(bookMembers(book, depth, grouping));
      return `${levels},${totals},"time":${time}${sourceMembers(book, demand.depth)}`;
    },
  };
}

/** Adds the symbol and the status of its feed to the members, to make the whole body. */
function bodyView(query: Query, create: (query: Query) => Members): [string, View<Buffer>] {
  const symbol = query.symbol();
  const members = create(query);
  const take = (listing: Listing, time: number) => {
    const { source, staleReason } = feedStatusOf(listing, members.showsBook?.(listing) ?? false);
    const status = `"source":${JSON.stringify(source)}${staleMembers(staleReason)}`;
    return Buffer.from(
      `{"symbol":${JSON.stringify(listing.instrument.symbol)},${members.take(listing, time)},${status}}`,
    );
  };
  return [symbol, { ...members, take }];
}

function* instruments(market: Market, query: Query, grant: Grant): Work<HttpResponse> {
  const limit = query.count("limit", 50, 1000);
  const results = yield* market.symbols.search((query.get("q") ?? "").slice(0, 128), limit, grant.covers);
  return ok(
    results.map(({ instrument, source }) => ({
      symbol: instrument.symbol,
      description: instrument.description ?? null,
      tick_size: instrument.tickSize ?? null,
      lot_size: instrument.lotSize ?? null,
      venue: instrument.venue ?? null,
      kind: instrument.kind ?? null,
      amount_unit: instrument.amountUnit ?? null,
      contract_size: instrument.contractSize ?? null,
      contract_unit: instrument.contractUnit ?? null,
      expiry_date: expiryDate(instrument) ?? null,
      // The lists of markets with trading hours give only the day.
      expiry_time: instrument.hours ? null : (instrument.expiresAt ?? null),
      strike: instrument.strike ?? null,
      option_type: instrument.optionType ?? null,
      time_zone: instrument.hours?.timeZone ?? "UTC",
      source: source.name,
      simulated: instrument.simulated === true,
      halted: instrument.isHalted,
    })),
  );
}

/** Detects `at` without parsing the query, to keep polls cheap. An empty `at` must not get the live book either. */
export const ASKS_FOR_PAST = /(^|&)(a|%61)(t|%74)(=|&|$)/;

const answer = (body: Buffer): HttpResponse => ({ status: 200, body });

/** Whether the error says that no source will serve the instrument, as after its expiry. */
export const isGone = (error: unknown): boolean =>
  error instanceof ApiError && ["unknown_symbol", "upstream_refused"].includes(error.code);

/** A route for authenticated readers. It takes the query string. */
export type ReaderRoute = (query: string, grant: Grant, budget: RequestBudget, signal: () => AbortSignal) => Reply;

/** The routes that read the market, by path. */
export function marketRoutes(hub: Hub, clock: Clock, history: History | undefined): Record<string, ReaderRoute> {
  const { market, throttle } = hub;
  const past = new HistoryRoutes(market, clock, history);
  const polled =
    (name: string, create: (query: Query) => Members): ReaderRoute =>
    (query, grant) => {
      if (!grant.hasHistory && new Query(query).hasRange) grant.requireHistory();
      const body = hub.poll(grant, name, query, () => bodyView(new Query(query), create));
      return andThen(body, answer);
    };
  /** Only a route that shows books has a `defaultDepth`. */
  const historical =
    (name: "book" | "trades" | "depth", defaultDepth?: number): ReaderRoute =>
    (text, grant, budget, signal) => {
      const query = new Query(text);
      grant.requireHistory();
      const symbol = query.symbol();
      const depth = defaultDepth && bookDemand({ depth: query.depth(defaultDepth), grouping: query.grouping() }).depth;
      const { instrument } = grant.require(market, { symbol, depth });
      // Repeated requests for the very recent past would get around a token's minimum interval.
      throttle.request(grant, name, instrument);
      return past[name](query, { grant, budget, signal: signal() });
    };
  const [liveBook, tradesInMemory] = [polled("book", book), polled("trades", recentTrades)];
  const liveCandles = polled("candles", candles);
  /** Where no source will serve the instrument any more, as after its expiry, its stored bars are the answer. */
  const archivedCandles =
    (archive: BarArchive): ReaderRoute =>
    (text, grant, ...rest) => {
      const query = new Query(text);
      const { symbol } = grant.require(market, { symbol: query.symbol() }).instrument;
      const stored = (error: unknown): HttpResponse => {
        const read = (range: BarRange) => archive.storedBars(symbolKey(symbol), query.resolution(), range);
        if (!isGone(error) || !grant.hasHistory || read({ limit: 1 }).candles.length === 0) throw error;
        const bars = barMembers(read, query.resolution(), barRange(query), unixSeconds(clock.now()));
        return answer(Buffer.from(`{"symbol":${JSON.stringify(symbolKey(symbol))},${bars}${staleMembers("ended")}}`));
      };
      return andThen(archive.settle(symbolKey(symbol)), () => orElse(() => liveCandles(text, grant, ...rest), stored));
    };
  const [pastBook, pastTrades] = [historical("book", BOOK_DEPTH), historical("trades")];
  return {
    "/api/book": (query, ...rest) => (ASKS_FOR_PAST.test(query) ? pastBook : liveBook)(query, ...rest),
    "/api/quote": polled("quote", quote),
    "/api/candles": market.barArchive ? archivedCandles(market.barArchive) : liveCandles,
    "/api/trades": (query, grant, ...rest) =>
      (history && grant.hasHistory ? pastTrades : tradesInMemory)(query, grant, ...rest),
    "/api/depth": historical("depth", SAMPLE_DEPTH),
    "/api/history": (text, grant) => {
      const query = new Query(text);
      grant.requireHistory();
      if (query.get("symbol")) grant.require(market, { symbol: query.symbol() });
      return past.kept(query);
    },
    "/api/instruments": (query, grant, budget) => {
      const start = (): Reply => {
        // A short list is searched in one step, which need not wait in the queue again.
        const search = instruments(market, new Query(query), grant);
        const first = search.next();
        return first.done ? first.value : budget.work(search);
      };
      const isEmpty = market.sources.every(({ catalog }) => catalog.size === 0);
      const firstList = isEmpty && market.nextList();
      return firstList ? firstList.then(start) : start();
    },
  };
}
