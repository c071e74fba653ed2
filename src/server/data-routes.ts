import { bookDemand } from "../channels/book/book-channel.js";
import { CANDLE_DEMAND, viewCandles } from "../channels/candle-channel.js";
import type { Hub } from "../channels/hub.js";
import { standingOf } from "../channels/standing.js";
import { isQuoteLive, QUOTE_VIEW, type View } from "../channels/view-channel.js";
import { expiryDate } from "../market/instruments/instrument.js";
import type { Listing } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { Refusal } from "../market/refusal.js";
import { MAX_BARS } from "../market/tape/candles/bar.js";
import { figuresJson, staleMembers } from "../protocols/json-members.js";
import type { HttpResponse } from "./engines/engine.js";
import type { HistoryRoutes } from "./history-routes.js";
import type { Share } from "./http-meter.js";
import { bookMembers, tradeMembers } from "./market-json.js";
import { isoTime, Query } from "./query.js";
import { ok } from "./responses.js";
import { recentTradePage, tradeQuery } from "./trade-pages.js";

/** Gives the members of a JSON object, without its braces. Its key holds every parameter that shapes them. */
type Members = View<string>;

const membersOf = (object: object): string => figuresJson(object).slice(1, -1);

const quote = (): Members => ({
  ...QUOTE_VIEW,
  key: "http/quote",
  take: (listing, time) => membersOf(QUOTE_VIEW.take(listing, time)),
});

function candles(query: Query): Members {
  const resolution = query.resolution();
  const range = { ...query.range(), limit: query.count("limit", MAX_BARS, 1000) };
  const { from, to } = range;
  return {
    key: `http/candles/${resolution.name}/${from}/${to}/${range.limit}`,
    demand: CANDLE_DEMAND,
    isLive: isQuoteLive,
    take(listing, now) {
      const bars = viewCandles(listing, resolution, range);
      if (bars.candles.length > 0 || (from ?? to) === undefined) return membersOf(bars);
      const [oldest] = viewCandles(listing, resolution, { from: 0, limit: 1 }).candles;
      if (!oldest || (oldest[0] < (to ?? Infinity) && (from ?? 0) <= now)) return membersOf(bars);
      throw new Refusal("not_kept", `Bars of ${resolution.name} are kept from ${isoTime(oldest[0])} until now.`);
    },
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
  const [depth, grouping] = [query.depth(10), query.grouping()];
  return {
    key: `http/book/${grouping}/${depth}`,
    demand: bookDemand({ depth, grouping }),
    isLive: (listing) => listing.book.live,
    showsBook: () => true,
    take({ book }, time) {
      const { levels, totals } = bookMembers(book, depth, grouping);
      return `${levels},${totals},"time":${time}${book.sourceTime > 0 ? `,"source_time":${book.sourceTime}` : ""}`;
    },
  };
}

function describe(query: Query, create: (query: Query) => Members): [string, View<Buffer>] {
  const symbol = query.symbol();
  const members = create(query);
  const take = (listing: Listing, time: number) => {
    const { source, staleReason } = standingOf(listing, members.showsBook?.(listing) ?? false);
    const standing = `"source":${JSON.stringify(source)}${staleMembers(staleReason)}`;
    return Buffer.from(
      `{"symbol":${JSON.stringify(listing.instrument.symbol)},${members.take(listing, time)},${standing}}`,
    );
  };
  return [symbol, { ...members, take }];
}

function instruments(market: Market, query: Query): HttpResponse {
  const limit = query.count("limit", 50, 1000);
  return ok(
    market.search((query.get("q") ?? "").slice(0, 128), limit).map(({ instrument, source }) => ({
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
    })),
  );
}

/** Finds `at` without parsing the query, which a repeated poll is spared. Even an empty one must not get the live book. */
const ASKS_FOR_PAST = /(^|&)(a|%61)(t|%74)(=|&|$)/;

const answer = (body: Buffer): HttpResponse => ({ status: 200, body });

/** The routes that read the market, by path. Each takes the query string. */
export function dataRoutes({ leases, market }: Hub, past: HistoryRoutes) {
  const polled = (name: string, create: (query: Query) => Members) => (query: string) => {
    const body = leases.ask(`${name}?${query}`, () => describe(new Query(query), create));
    return body instanceof Promise ? body.then(answer) : answer(body);
  };
  const [liveBook, tradesInMemory] = [polled("book", book), polled("trades", recentTrades)];
  return {
    "/api/book": (query: string, share: Share) =>
      ASKS_FOR_PAST.test(query) ? past.book(new Query(query), share) : liveBook(query),
    "/api/quote": polled("quote", quote),
    "/api/candles": polled("candles", candles),
    "/api/trades": (query: string, share: Share) =>
      past.isRecording ? past.trades(new Query(query), share) : tradesInMemory(query),
    "/api/depth": (query: string, share: Share) => past.depth(new Query(query), share),
    "/api/history": (query: string) => past.kept(new Query(query)),
    "/api/instruments": (query: string) => instruments(market, new Query(query)),
  };
}
