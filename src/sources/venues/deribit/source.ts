import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { SocketLoader } from "../../../upstream/lists/socket-loader.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import { call, DeribitDecoder } from "./decoder.js";
import { type DeribitInstrument, readInstruments, VENUE } from "./instruments.js";

/** Deribit allows a burst of 10 subscribe calls and then 3.3 a second. Without a login it counts them by address. */
const REQUESTS = [{ count: 10, perMs: 4000 }];
const LIST_REQUEST = call("get_instruments", { currency: "any" });

/** Deribit's names are in upper case, but for the decimal point of a strike, as in `0d625`. */
const spelling = (name: string): string => name.replace(/(?<=[-_]\d+)D(?=\d)/g, "d");

function deribitSpec(options: UpstreamOptions, environment: Environment): UpstreamSpec<DeribitInstrument> {
  const socketOptions = { url: redirect("wss://www.deribit.com/ws/api/v2", options.upstream), secrets: [] };
  const list = new SocketLoader({ ...socketOptions, greeting: LIST_REQUEST }, readInstruments, environment);
  const endpoint: EndpointSpec<DeribitInstrument> = {
    depth: Infinity,
    instrumentsPerConnection: 500,
    instrumentsPerRequest: 500,
    addressLimiter: new SlidingWindowLimiter(REQUESTS, environment.clock),
    holdsData: (frame) => frame.includes('"subscription"'),
    modes: ({ isRouted }, detail) => [
      ...(detail === Detail.book ? ["book"] : []),
      "ticker",
      ...(isRouted ? [] : ["trades"]),
    ],
    confirmationKind: (mode) => (mode === "book" ? "book" : "confirmation"),
    session() {
      const decoder = new DeribitDecoder((instruments) => list.replace(instruments));
      return decoder.session(nativeName, {
        ...socketOptions,
        greeting: call("set_heartbeat", { interval: 10 }),
        request(action, mode, instruments) {
          const names = instruments.map(nativeName);
          // `raw` needs a login.
          return call(action, { channels: names.map((name) => `${mode}.${spelling(name)}.100ms`) });
        },
        askForList: (context) => context.send(LIST_REQUEST),
      });
    },
  };
  // An address may have 32 connections, which leaves most for the user's other programs.
  return { endpoints: [endpoint], maxConnections: 10, keepEmptyMs: 120_000, key: nativeName, list };
}

export const deribit = describeUpstream({
  name: "deribit",
  prefix: VENUE,
  summary: "Deribit's futures, options and spot books",
  spec: deribitSpec,
});
