import { Detail } from "../../../market/demand.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { restLoader } from "../../../upstream/lists/rest-loader.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest-client.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import { CoinbaseDecoder } from "./decoder.js";
import { PRODUCTS, VENUE } from "./instruments.js";

/** Coinbase states no limit. Users have met one at 30, some at about 20, and none at 16. */
const BOOKS_PER_CONNECTION = 16;
/** Room for 640 products. Coinbase had 516 in August 2026. */
const MAX_CONNECTIONS = 40;

// Coinbase takes 8 messages a second from an address. Each new connection sends one of its own, the greeting. The
// periods are longer than a second, as messages may bunch up on the way.
const REQUESTS = [{ count: 4, perMs: 1500 }];
const ATTEMPTS = [
  { count: 3, perMs: 1500 },
  { count: 300, perMs: 600_000 },
];

function coinbaseSpec(options: UpstreamOptions, environment: Environment): UpstreamSpec<Instrument> {
  const { upstream, upstreamRest } = options;
  const api = { origin: "https://api.coinbase.com", upstream, upstreamRest, budget: [{ count: 5, perMs: 1000 }] };
  const list = restLoader(new RestClient(api, environment), PRODUCTS, environment);
  const endpoint: EndpointSpec<Instrument> = {
    depth: Infinity,
    instrumentsPerConnection: BOOKS_PER_CONNECTION,
    instrumentsPerRequest: BOOKS_PER_CONNECTION,
    addressLimiter: new SlidingWindowLimiter(REQUESTS, environment.clock),
    holdsData: (frame) => frame.includes('"product_id"'),
    modes: (_, detail) => [...(detail === Detail.book ? ["level2"] : []), "ticker", "market_trades"],
    confirmationKind: (channel) => (channel === "level2" ? "book" : "confirmation"),
    session() {
      const decoder = new CoinbaseDecoder();
      return decoder.session(nativeName, {
        url: redirect("wss://advanced-trade-ws.coinbase.com", upstream),
        // Heartbeats keep a quiet connection open. They are numbered too, so any loss shows within a second.
        greeting: JSON.stringify({ type: "subscribe", channel: "heartbeats" }),
        request: (type, channel, instruments) =>
          JSON.stringify({ type, channel, product_ids: instruments.map(nativeName) }),
      });
    },
  };
  return {
    endpoints: [endpoint],
    maxConnections: MAX_CONNECTIONS,
    attempts: ATTEMPTS,
    keepEmptyMs: 120_000,
    key: nativeName,
    list,
  };
}

export const coinbase = describeUpstream({
  name: "coinbase",
  prefix: VENUE,
  summary: "Coinbase's spot books",
  spec: coinbaseSpec,
});
