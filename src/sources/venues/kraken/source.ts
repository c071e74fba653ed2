import { Detail } from "../../../market/demand.js";
import { symbolKey } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { atOnce } from "../../../runtime/work.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { SocketLoader } from "../../../upstream/lists/socket-loader.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { KrakenDecoder } from "./decoder.js";
import { type Pair, readList } from "./instruments.js";

const BASE_LEVELS = 10;

const key = ({ symbol }: Pair): string => symbolKey(symbol);

const DEPTHS = { offered: [BASE_LEVELS, 25, 100, 500, 1000], usual: 1000 };

/** Kraken states no limit on a connection's pairs, so these are modest guesses. */
function krakenSpec(options: UpstreamOptions, environment: Environment): UpstreamSpec<Pair> {
  // Every connection starts with the list, since its checksums need today's precisions.
  const socketOptions = {
    url: redirect("wss://ws.kraken.com/v2", options.upstream),
    secrets: [],
    greeting: JSON.stringify({ method: "subscribe", params: { channel: "instrument" } }),
  };
  const list = new SocketLoader(socketOptions, readList, environment);
  const endpoint = (
    depth: number,
    instrumentsPerConnection: number,
    modes: EndpointSpec<Pair>["modes"],
  ): EndpointSpec<Pair> => ({
    depth,
    instrumentsPerConnection,
    instrumentsPerRequest: 100,
    messageRates: [{ count: 10, perMs: 1000 }],
    // Kraken sends its heartbeats only while something is subscribed, and a pair may not trade for hours.
    holdsData: () => true,
    modes,
    confirmationKind: (channel) => (channel === "book" ? "book" : "confirmation"),
    session() {
      const decoder = new KrakenDecoder(depth, (pairs) => atOnce(list.replace(pairs)));
      return decoder.session(key, {
        ...socketOptions,
        awaitsLogin: true,
        request(method, channel, pairs) {
          const symbol = pairs.map((pair) => (decoder.pairs.get(key(pair)) ?? pair).symbol);
          const snapshot = method === "subscribe" || undefined;
          return JSON.stringify({
            method,
            params: { channel, symbol, depth: channel === "book" ? depth : undefined, snapshot },
          });
        },
        // There is nothing to send: the greeting has subscribed to every change of the list.
        askForList() {},
      });
    },
  });
  const deepest = options.depth ?? DEPTHS.usual;
  const endpoints = [
    endpoint(BASE_LEVELS, 500, (_, detail) => (detail === Detail.book ? ["book", "trade"] : ["trade"])),
    ...(deepest > BASE_LEVELS ? [endpoint(deepest, 100, () => ["book"])] : []),
  ];
  // Kraken bans an address at about 150 attempts in ten minutes, and other programs may share this one.
  const attempts = [{ count: 60, perMs: 600_000 }];
  return { endpoints, maxConnections: 10, attempts, keepEmptyMs: 120_000, key, list };
}

export const kraken = describeUpstream({
  name: "kraken",
  prefix: "KRAKEN",
  hasBareNames: true,
  summary: "Kraken's spot books",
  depths: DEPTHS,
  spec: krakenSpec,
});
