import { bookDemand } from "../channels/book/book-channel.js";
import { Buckets } from "../channels/book/buckets.js";
import { viewOf } from "../channels/book/side-view.js";
import { CANDLE_DEMAND, viewCandles } from "../channels/candle-channel.js";
import type { Hub } from "../channels/hub.js";
import { parseDepth, parseGrouping, parseResolution } from "../channels/names.js";
import { standingOf } from "../channels/standing.js";
import { isQuoteLive, QUOTE_VIEW, type View } from "../channels/view-channel.js";
import { JsonWriter } from "../formats/json-writer.js";
import type { BookSide } from "../market/book/book-side.js";
import { expiryDate } from "../market/instruments/instrument.js";
import type { Listing } from "../market/listing.js";
import type { Market } from "../market/market.js";
import { quoted, Refusal } from "../market/refusal.js";
import { figuresJson, staleMembers } from "../protocols/json-members.js";
import type { HttpResponse } from "./engines/engine.js";
import { ok } from "./responses.js";

/** Gives the members of a JSON object, without its braces. Its key holds every parameter that shapes them. */
type Members = View<string>;

const membersOf = (object: object): string => figuresJson(object).slice(1, -1);

const quote = (): Members => ({
  ...QUOTE_VIEW,
  key: "http/quote",
  take: (listing, time) => membersOf(QUOTE_VIEW.take(listing, time)),
});

function candles(parameters: URLSearchParams): Members {
  const resolution = parseResolution(parameters.get("resolution") || "1m");
  return {
    key: `http/candles/${resolution.name}`,
    demand: CANDLE_DEMAND,
    isLive: isQuoteLive,
    take: (listing) => membersOf(viewCandles(listing, resolution)),
  };
}

const json = new JsonWriter();

function book(parameters: URLSearchParams): Members {
  const depth = parseDepth(parameters.get("depth") || "10");
  const grouping = parseGrouping(parameters.get("grouping") || "none");
  const render = (side: BookSide) => {
    const view = viewOf(side.side, depth, grouping ? new Buckets(grouping).of(side) : side);
    const cells = view.whole().filter((_, at) => at % 3 !== 1);
    const { buffer, byteOffset, length } = json.rows(cells, 2).take();
    return { rows: Buffer.from(buffer, byteOffset, length).toString("latin1"), total: view.total };
  };
  return {
    key: `http/book/${grouping}/${depth}`,
    demand: bookDemand({ depth, grouping }),
    isLive: (listing) => listing.book.live,
    showsBook: () => true,
    take({ book }, time) {
      const [bids, asks] = [render(book.bids), render(book.asks)];
      const totals = `"total_bid_amount":${bids.total},"total_ask_amount":${asks.total}`;
      const sourceTime = book.sourceTime > 0 ? `,"source_time":${book.sourceTime}` : "";
      return `"bids":[${bids.rows}],"asks":[${asks.rows}],${totals},"time":${time}${sourceTime}`;
    },
  };
}

function describe(query: string, create: (parameters: URLSearchParams) => Members): [string, View<Buffer>] {
  const parameters = new URLSearchParams(query);
  const symbol = parameters.get("symbol");
  if (!symbol) throw new Refusal("invalid_request", "Name the instrument, as in ?symbol=KCN/EUR.");
  try {
    const members = create(parameters);
    const take = (listing: Listing, time: number) => {
      const { source, staleReason } = standingOf(listing, members.showsBook?.(listing) ?? false);
      const standing = `"source":${JSON.stringify(source)}${staleMembers(staleReason)}`;
      return Buffer.from(
        `{"symbol":${JSON.stringify(listing.instrument.symbol)},${members.take(listing, time)},${standing}}`,
      );
    };
    return [symbol, { ...members, take }];
  } catch (error) {
    throw error instanceof Refusal ? new Refusal("invalid_request", error.message) : error;
  }
}

function instruments(market: Market, query: string): HttpResponse {
  const parameters = new URLSearchParams(query);
  const limit = Number(parameters.get("limit") || 50);
  if (!Number.isInteger(limit) || limit < 1 || limit > 1000) {
    throw new Refusal("invalid_request", `The limit must be 1 to 1000, not ${quoted(parameters.get("limit"))}.`);
  }
  return ok(
    market.search((parameters.get("q") ?? "").slice(0, 128), limit).map(({ instrument, source }) => ({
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

const answer = (body: Buffer): HttpResponse => ({ status: 200, body });

/** The routes that read the market, by path. Each takes the query string. */
export function dataRoutes({ leases, market }: Hub) {
  const polled = (name: string, create: (parameters: URLSearchParams) => Members) => (query: string) => {
    const body = leases.ask(`${name}?${query}`, () => describe(query, create));
    return body instanceof Promise ? body.then(answer) : answer(body);
  };
  return {
    "/api/book": polled("book", book),
    "/api/quote": polled("quote", quote),
    "/api/candles": polled("candles", candles),
    "/api/instruments": (query: string) => instruments(market, query),
  };
}
