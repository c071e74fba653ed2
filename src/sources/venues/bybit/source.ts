import { Detail } from "../../../market/demand.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { restLoader } from "../../../upstream/lists/rest-loader.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest-client.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import { BybitDecoder, bookMode, TICKER, TOP, TRADES } from "./decoder.js";
import { type Category, listOfCategory, VENUES } from "./instruments.js";

const BASE_LEVELS = 50;
const DEPTHS = { offered: [BASE_LEVELS, 200, 1000], usual: 1000 };
/** A connection's topics may have 21,000 characters in all. This leaves each instrument 210. */
const INSTRUMENTS_PER_CONNECTION = 100;
// These are half of what Bybit allows an address, as its two markets may be served at once.
const ATTEMPTS = [{ count: 250, perMs: 300_000 }];
const REST_BUDGET = [{ count: 300, perMs: 5000 }];

function createSpec(category: Category, options: UpstreamOptions, environment: Environment): UpstreamSpec<Instrument> {
  const { upstream, upstreamRest } = options;
  const endpoint = (depth: number, quoteModes: string[]): EndpointSpec<Instrument> => ({
    depth,
    instrumentsPerConnection: INSTRUMENTS_PER_CONNECTION,
    // One bad topic fails its whole request, so each has a request of its own.
    instrumentsPerRequest: 1,
    holdsData: (frame) => frame.includes('"topic"'),
    modes(_, detail) {
      return detail === Detail.book ? [bookMode(depth), ...quoteModes] : quoteModes;
    },
    confirmationKind: (mode) => (mode === bookMode(depth) ? "book" : "confirmation"),
    session() {
      const decoder = new BybitDecoder(depth);
      return decoder.session(nativeName, {
        url: redirect(`wss://stream.bybit.com/v5/public/${category}`, upstream),
        heartbeat: { message: '{"op":"ping"}', everyMs: 20_000 },
        request(op, mode, [instrument]) {
          const topic = `${mode}.${nativeName(instrument)}`;
          return JSON.stringify({ op, args: [topic], req_id: topic });
        },
      });
    },
  });
  const deepest = options.depth ?? DEPTHS.usual;
  const endpoints = [
    endpoint(BASE_LEVELS, category === "spot" ? [TICKER, TRADES, TOP] : [TICKER, TRADES]),
    ...(deepest > BASE_LEVELS ? [endpoint(deepest, [])] : []),
  ];
  const api = { origin: "https://api.bybit.com", upstream, upstreamRest, budget: REST_BUDGET };
  const list = restLoader(new RestClient(api, environment), listOfCategory(category), environment);
  return { endpoints, maxConnections: 30, attempts: ATTEMPTS, keepEmptyMs: 120_000, key: nativeName, list };
}

const describeCategory = (name: string, category: Category, summary: string) =>
  describeUpstream({
    name,
    prefix: VENUES[category],
    summary,
    depths: DEPTHS,
    spec: (options, environment) => createSpec(category, options, environment),
  });

export const bybit = describeCategory("bybit", "spot", "Bybit's spot books");
export const bybitLinear = describeCategory("bybit-linear", "linear", "Bybit's USDT and USDC perpetuals and futures");
