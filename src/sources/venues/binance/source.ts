import { Detail } from "../../../market/demand.js";
import type { Feed } from "../../../market/feed.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { unixSeconds } from "../../../runtime/clock.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { type RestList, restLoader } from "../../../upstream/lists/rest-loader.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest-client.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import { BookSync } from "./book-sync.js";
import { BinanceDecoder, CHANGES, MARK_PRICE, type SharedStreams, TICKER, TOP } from "./decoder.js";
import { type BinanceMarket, readInstrument, SPOT, type SymbolInfo, USDM } from "./markets.js";
import type { TradeMessage } from "./quotes.js";
import { DepthSequencer, TOP_LEVELS, TopSequencer } from "./sequencers.js";
import { SnapshotFetcher } from "./snapshot-fetcher.js";

const USUAL_DEPTH = 1000;
/** Binance cuts a connection after 24 hours. */
const LIFETIME_MS = 23.5 * 3_600_000;
/** A little more than the time for which a socket has been quiet when it is verified. */
const QUIET_SECONDS = 55;
const CONNECTIONS_PER_ENDPOINT = 5;

function createSpec(
  market: BinanceMarket,
  options: UpstreamOptions,
  environment: Environment,
): UpstreamSpec<Instrument> {
  const { venue, booksUrl, quotesUrl } = market;
  const { upstream, upstreamRest } = options;
  // Half is left to other programs behind the same address.
  const budget = [{ count: market.weightPerMinute / 2, perMs: 60_000 }];
  const rest = new RestClient({ origin: market.restOrigin, upstream, upstreamRest, budget }, environment);
  const snapshots = new SnapshotFetcher(market, rest, environment.log);

  async function hasLatestTrade(name: string, feed: Feed): Promise<boolean> {
    if (!market.trades) return false;
    const { path, weight } = market.trades;
    const quietSince = unixSeconds(environment.clock.now()) + feed.clockLead - QUIET_SECONDS;
    const rows = await rest
      .get<TradeMessage[]>(`${path}?symbol=${encodeURIComponent(name)}&limit=1`, { weight, isList: true })
      .catch(() => undefined);
    return rows?.every((row) => row?.T / 1000 <= Math.max(quietSince, feed.quote.lastTime ?? 0)) === true;
  }

  function endpoint(url: string, depth: number, modes: (detail: Detail) => string[]): EndpointSpec<Instrument> {
    const shared: SharedStreams = {
      byName: new Map(),
      newSync: (name, feed, reports) =>
        new BookSync(feed, depth, {
          clock: environment.clock,
          newSequencer: () => (depth === TOP_LEVELS ? new TopSequencer() : new DepthSequencer(depth)),
          fetch: (levels, isWanted) => snapshots.fetch(name, levels, isWanted),
          ...reports,
        }),
      hasLatestTrade,
    };
    return {
      depth,
      // A connection may have 1,024 streams, and an instrument takes up to three.
      instrumentsPerConnection: 340,
      instrumentsPerRequest: 100,
      // One message is kept spare, as our ping and our answer to Binance's may fall together.
      messageRates: [{ count: market.messagesPerSecond - 1, perMs: 1100, countsPings: true }],
      maxConnections: CONNECTIONS_PER_ENDPOINT,
      overlaps: true,
      holdsData: (frame) => frame.includes('"stream"'),
      modes: (_, detail) => modes(detail),
      confirmationKind: () => "confirmation",
      session() {
        const decoder = new BinanceDecoder(shared);
        return {
          url: redirect(url, upstream),
          secrets: [],
          lifetimeMs: LIFETIME_MS,
          request: (action, mode, instruments) => decoder.request(action, mode, instruments.map(nativeName)),
          decodeText: (text, context) => decoder.decode(text, context),
          verify: (context) => void decoder.verify(context),
          lost: () => decoder.lost(),
          closed: () => decoder.closed(),
        };
      },
    };
  }

  // The ticker of futures has no best prices, so their quotes need the small book too.
  const endpoints = quotesUrl
    ? [
        endpoint(booksUrl, TOP_LEVELS, () => [TOP]),
        { ...endpoint(quotesUrl, 0, () => ["aggTrade", TICKER, MARK_PRICE]), carriesQuotes: true },
      ]
    : [endpoint(booksUrl, TOP_LEVELS, (detail) => [...(detail === Detail.book ? [TOP] : []), "trade", TICKER])];
  const deepest = options.depth ?? USUAL_DEPTH;
  if (deepest > TOP_LEVELS) endpoints.push(endpoint(booksUrl, deepest, () => [CHANGES]));

  const list: RestList<Instrument, SymbolInfo, { symbols?: SymbolInfo[] }> = {
    parts: { "the list": market.listPath },
    weight: market.listWeight,
    rowsOf: ({ symbols }) => symbols,
    read: (row) => readInstrument(venue, row),
  };
  return {
    endpoints,
    maxConnections: CONNECTIONS_PER_ENDPOINT * endpoints.length,
    keepEmptyMs: 120_000,
    // A deep or quiet book needs a request over REST as well as a socket.
    firstBookMs: 5000,
    key: nativeName,
    list: restLoader(rest, list, environment),
    otherFault: () => snapshots.otherFault,
  };
}

const describeMarket = (market: BinanceMarket, summary: string) =>
  describeUpstream({
    name: market.name,
    prefix: market.venue,
    summary,
    depths: { offered: Object.keys(market.depthWeights).map(Number), usual: USUAL_DEPTH },
    spec: (options, environment) => createSpec(market, options, environment),
  });

export const binance = describeMarket(SPOT, "Binance's spot books");
export const binanceUsdm = describeMarket(USDM, "Binance's USD-M futures");
