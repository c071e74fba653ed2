import { Detail } from "../../../market/demand.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { SocketLoader } from "../../../upstream/lists/socket-loader.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { CHANNELS, LIST_ID, ThalexDecoder } from "./decoder.js";
import { readInstruments } from "./instruments.js";

const key = ({ symbol }: Instrument): string => symbolKey(symbol);

/** An id of 0 marks a request whose failure does not matter. */
const call = (method: string, params: object, id: number): string => JSON.stringify({ method, params, id });

const LIST_REQUEST = call("public/instruments", {}, LIST_ID);

/** Thalex states no public limits, so these are modest guesses. */
function thalexSpec(options: UpstreamOptions, environment: Environment): UpstreamSpec<Instrument> {
  const socketOptions = { url: redirect("wss://thalex.com/ws/api/v2", options.upstream), secrets: [] };
  const list = new SocketLoader({ ...socketOptions, greeting: LIST_REQUEST }, readInstruments, environment);
  const endpoint: EndpointSpec<Instrument> = {
    depth: Infinity,
    instrumentsPerConnection: 500,
    instrumentsPerRequest: 100,
    messageRates: [{ count: 10, perMs: 1000 }],
    confirmationKind: (mode) => (mode === "book" ? "book" : "confirmation"),
    holdsData: (frame) => frame.includes('"channel_name"'),
    modes: (_, detail) => (detail === Detail.book ? ["book", "ticker", "trades"] : ["ticker", "trades"]),
    session() {
      const decoder = new ThalexDecoder((instruments) => list.replace(instruments));
      let lastId = LIST_ID;
      return decoder.session(key, {
        ...socketOptions,
        greeting: call("public/subscribe", { channels: ["system"] }, 0),
        request(action, mode, instruments) {
          const channels = instruments.map(({ symbol }) =>
            CHANNELS[mode](list.catalog.find(symbol)?.symbol ?? symbolKey(symbol)),
          );
          if (action === "unsubscribe") return call("unsubscribe", { channels }, 0);
          decoder.asked.set(++lastId, channels);
          return call("public/subscribe", { channels }, lastId);
        },
        askForList: (context) => context.send(LIST_REQUEST),
      });
    },
  };
  const attempts = [{ count: 60, perMs: 600_000 }];
  return { endpoints: [endpoint], maxConnections: 3, attempts, keepEmptyMs: 120_000, key, list };
}

export const thalex = describeUpstream({
  name: "thalex",
  prefix: "THALEX",
  hasBareNames: true,
  summary: "Thalex's futures and options, or another depthcast",
  spec: thalexSpec,
});
