import type { Source } from "../../../market/contracts/source.js";
import { Detail } from "../../../market/demand.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { RestDirectory } from "../../../upstream/lists/rest-directory.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import { RestClient } from "../../../upstream/rest.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { nameAt } from "../names.js";
import { BybitDecoder, bookMode, TICKER, TOP, TRADES } from "./decoder.js";
import { type Category, listOfCategory, VENUES } from "./instruments.js";

const BASE_LEVELS = 50;
const DEPTHS = { offered: [BASE_LEVELS, 200, 1000], usual: 1000 };
/** A connection's topics may have 21,000 characters in all. This leaves each instrument 210. */
const INSTRUMENTS_PER_CONNECTION = 100;
// These are half of what Bybit allows an address, as its two markets may be served at once.
const ATTEMPTS = [{ count: 250, perMs: 300_000 }];
const REST_BUDGET = [{ count: 300, perMs: 5000 }];

function createSource(category: Category, options: UpstreamOptions, environment: Environment): Source {
  const { upstream } = options;
  const venue = VENUES[category];
  const key = ({ symbol }: Instrument): string => nameAt(venue, symbol);
  const endpoint = (depth: number, quoteModes: string[]): EndpointSpec<Instrument> => ({
    depth,
    instrumentsPerConnection: INSTRUMENTS_PER_CONNECTION,
    // One bad topic fails its whole request, so each has a request of its own.
    instrumentsPerRequest: 1,
    holdsData: (frame) => frame.includes('"topic"'),
    modes(instrument, detail) {
      if (!key(instrument)) return [];
      return detail === Detail.book ? [bookMode(depth), ...quoteModes] : quoteModes;
    },
    confirmationKind: (mode) => (mode === bookMode(depth) ? "book" : "confirmation"),
    session() {
      const decoder = new BybitDecoder(depth);
      return {
        url: redirect(`wss://stream.bybit.com/v5/public/${category}`, upstream),
        secrets: [],
        heartbeat: { message: '{"op":"ping"}', everyMs: 20_000 },
        request(op, mode, [instrument]) {
          decoder.forget(mode, key(instrument));
          const topic = `${mode}.${key(instrument)}`;
          return JSON.stringify({ op, args: [topic], req_id: topic });
        },
        decodeText: (text, context) => decoder.decode(text, context),
        lost: (context) => decoder.lost(context),
      };
    },
  });
  const deepest = options.depth ?? DEPTHS.usual;
  const endpoints = [
    endpoint(BASE_LEVELS, category === "spot" ? [TICKER, TRADES, TOP] : [TICKER, TRADES]),
    ...(deepest > BASE_LEVELS ? [endpoint(deepest, [])] : []),
  ];
  const spec = { endpoints, maxConnections: 30, attempts: ATTEMPTS, keepEmptyMs: 120_000, key };
  const rest = new RestClient({ origin: "https://api.bybit.com", upstream, budget: REST_BUDGET }, environment);
  const directory = new RestDirectory(rest, listOfCategory(category), environment);
  return new PooledSource(venue.toLowerCase(), spec, directory, options, environment);
}

export const bybitSource = createSource.bind(undefined, "spot");
export const bybitLinearSource = createSource.bind(undefined, "linear");

export const bybit = describeUpstream({
  name: "bybit",
  summary: "Bybit's spot books",
  depths: DEPTHS,
  create: bybitSource,
});

export const bybitLinear = describeUpstream({
  name: "bybit-linear",
  summary: "Bybit's USDT and USDC perpetuals and futures",
  depths: DEPTHS,
  create: bybitLinearSource,
});
