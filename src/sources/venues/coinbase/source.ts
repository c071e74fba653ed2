import type { Source } from "../../../market/contracts/source.js";
import { Detail } from "../../../market/demand.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { RestDirectory } from "../../../upstream/lists/rest-directory.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { nameAt } from "../names.js";
import { CoinbaseDecoder } from "./decoder.js";
import { PRODUCTS, VENUE } from "./list.js";

/** Coinbase states no limit. Users have met one at 30, some at about 20, and none at 16. */
const BOOKS_PER_CONNECTION = 16;

// Coinbase takes 8 messages a second from an address. Each new connection sends one of its own, the greeting. The
// periods are longer than a second, as messages may bunch up on the way.
const REQUESTS = [{ count: 4, perMs: 1500 }];
const ATTEMPTS = [
  { count: 3, perMs: 1500 },
  { count: 300, perMs: 600_000 },
];

const key = ({ symbol }: Instrument): string => nameAt(VENUE, symbol);

export function coinbaseSource(options: UpstreamOptions, environment: Environment): Source {
  const { upstream } = options;
  const api = { origin: "https://api.coinbase.com", upstream, budget: [{ count: 5, perMs: 1000 }] };
  const directory = new RestDirectory(new RestClient(api, environment), PRODUCTS, environment);
  const endpoint: EndpointSpec<Instrument> = {
    depth: Infinity,
    instrumentsPerConnection: BOOKS_PER_CONNECTION,
    instrumentsPerRequest: BOOKS_PER_CONNECTION,
    addressLimiter: new SlidingWindowLimiter(REQUESTS, environment.clock),
    holdsData: (frame) => frame.includes('"product_id"'),
    modes: (instrument, detail) =>
      key(instrument) ? [...(detail === Detail.book ? ["level2"] : []), "ticker", "market_trades"] : [],
    confirmationKind: (channel) => (channel === "level2" ? "book" : "confirmation"),
    session() {
      const decoder = new CoinbaseDecoder();
      return {
        url: redirect("wss://advanced-trade-ws.coinbase.com", upstream),
        secrets: [],
        // Heartbeats keep a quiet connection open. They are numbered too, so any loss shows within a second.
        greeting: JSON.stringify({ type: "subscribe", channel: "heartbeats" }),
        request(type, channel, instruments) {
          const ids = instruments.map(key);
          if (channel === "level2") for (const id of ids) decoder.books.delete(id);
          return JSON.stringify({ type, channel, product_ids: ids });
        },
        decodeText: (text, context) => decoder.decode(text, context),
        lost: (context) => context.disconnected({ reason: "a message could not be read", staleReason: "bad_message" }),
      };
    },
  };
  const spec = { endpoints: [endpoint], maxConnections: 30, attempts: ATTEMPTS, keepEmptyMs: 120_000, key };
  return new PooledSource("coinbase", spec, directory, options, environment);
}

export const coinbase = describeUpstream({
  name: "coinbase",
  summary: "Coinbase's spot books",
  create: coinbaseSource,
});
