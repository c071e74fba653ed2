import type { Source } from "../../../market/contracts/source.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { RestDirectory } from "../../../upstream/lists/rest-directory.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { modesOf, OkxChannels } from "./channels.js";
import { DEPTH, OkxDecoder } from "./decoder.js";
import { instIdOf, OKX_LIST, type OkxInstrument } from "./instruments.js";

/** Requests to subscribe and unsubscribe, on one connection. */
const RATION = [{ count: 480, perMs: 3_600_000 }];
/** OKX advises fewer than 30 deep books a connection. */
const BOOKS_PER_CONNECTION = 29;

export function okxSource(options: UpstreamOptions, environment: Environment): Source {
  const { upstream } = options;
  const endpoint: EndpointSpec<OkxInstrument> = {
    depth: DEPTH,
    instrumentsPerConnection: BOOKS_PER_CONNECTION,
    instrumentsPerRequest: BOOKS_PER_CONNECTION,
    messageRates: RATION,
    holdsData: (frame) => frame.includes('"data"'),
    modes: modesOf,
    confirmationKind: (mode) => (mode === "book" ? "book" : "confirmation"),
    session() {
      const channels = new OkxChannels();
      const decoder = new OkxDecoder(channels.followers);
      const ration = new SlidingWindowLimiter(RATION, environment.clock);
      let isRationSpent = false;
      return {
        // OKX has ended port 8443, which most examples still name.
        url: redirect("wss://ws.okx.com/ws/v5/public", upstream),
        secrets: [],
        heartbeat: { message: "ping", everyMs: 20_000 },
        request(action, mode, instruments) {
          if (mode === "book") for (const instrument of instruments) decoder.books.delete(instIdOf(instrument));
          ration.spend();
          isRationSpent = ration.waitMs() > 0;
          return channels.request(action, mode, instruments);
        },
        decodeText(text, context) {
          // A new connection has a new ration. On this one, a broken book could wait an hour for its snapshot.
          if (isRationSpent) context.reconnect("the connection's hourly ration of requests is spent");
          else decoder.decode(text, context);
        },
        lost(context) {
          decoder.books.clear();
          context.resync("book");
        },
      };
    },
  };
  const attempts = [
    { count: 3, perMs: 1000 },
    // OKX states no longer limit, so this one is a modest guess.
    { count: 120, perMs: 600_000 },
  ];
  const spec = { endpoints: [endpoint], maxConnections: 30, attempts, keepEmptyMs: 120_000, key: instIdOf };
  const api = { origin: "https://www.okx.com", upstream, budget: [{ count: 10, perMs: 2000 }] };
  const directory = new RestDirectory(new RestClient(api, environment), OKX_LIST, environment);
  return new PooledSource("okx", spec, directory, options, environment);
}

export const okx = describeUpstream({
  name: "okx",
  summary: "OKX's spot pairs, swaps, futures and options, 400 levels",
  create: okxSource,
});
