import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { restLoader } from "../../../upstream/lists/rest-loader.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest-client.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import { modesOf, OkxChannels } from "./channels.js";
import { DEPTH, OkxDecoder } from "./decoder.js";
import { OKX_LIST, type OkxInstrument, VENUE } from "./instruments.js";

/** Requests to subscribe and unsubscribe, on one connection. */
const HOURLY_LIMIT = [{ count: 480, perMs: 3_600_000 }];
/** OKX advises fewer than 30 deep books a connection. */
const BOOKS_PER_CONNECTION = 29;

function okxSpec(options: UpstreamOptions, environment: Environment): UpstreamSpec<OkxInstrument> {
  const { upstream, upstreamRest } = options;
  const endpoint: EndpointSpec<OkxInstrument> = {
    depth: DEPTH,
    instrumentsPerConnection: BOOKS_PER_CONNECTION,
    instrumentsPerRequest: BOOKS_PER_CONNECTION,
    messageRates: HOURLY_LIMIT,
    // An idle book gets an empty update after about a minute.
    maxQuietMs: 90_000,
    holdsData: (frame) => frame.includes('"data"'),
    modes: modesOf,
    confirmationKind: (mode) => (mode === "book" ? "book" : "confirmation"),
    session() {
      const channels = new OkxChannels();
      const decoder = new OkxDecoder(channels.followers);
      const requests = new SlidingWindowLimiter(HOURLY_LIMIT, environment.clock);
      let isLimitReached = false;
      return decoder.session(nativeName, {
        // OKX has ended port 8443, which most examples still name.
        url: redirect("wss://ws.okx.com/ws/v5/public", upstream),
        heartbeat: { message: "ping", everyMs: 20_000 },
        request(action, mode, instruments) {
          requests.spend();
          isLimitReached = requests.waitMs() > 0;
          return channels.request(action, mode, instruments);
        },
        decodeText(text, context) {
          // A new connection has a new limit. On this one, a broken book could wait an hour for its snapshot.
          if (isLimitReached) context.reconnect("the connection's hourly ration of requests is spent");
          else decoder.decode(text, context);
        },
      });
    },
  };
  const attempts = [
    { count: 3, perMs: 1000 },
    // OKX states no longer limit, so this one is a modest guess.
    { count: 120, perMs: 600_000 },
  ];
  const api = { origin: "https://www.okx.com", upstream, upstreamRest, budget: [{ count: 10, perMs: 2000 }] };
  const list = restLoader(new RestClient(api, environment), OKX_LIST, environment);
  return { endpoints: [endpoint], maxConnections: 30, attempts, keepEmptyMs: 120_000, key: nativeName, list };
}

export const okx = describeUpstream({
  name: "okx",
  prefix: VENUE,
  summary: "OKX's spot pairs, swaps, futures and options, 400 levels",
  spec: okxSpec,
});
