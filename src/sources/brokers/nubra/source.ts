import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";
import { booksInMode, brokerList } from "../india/source.js";
import { decodeNubraFrame, LEVELS, type TickKeys, tickName } from "./decoder.js";
import { addMainIndices, type NubraInstrument, readNubraInstruments } from "./instruments.js";

const BOOKS = "orderbook";

const key = ({ refId, symbol }: NubraInstrument) => refId ?? symbol;

/** Commands are split at spaces, so their JSON may hold none. */
const spacelessJson = (value: object): string => JSON.stringify(value).replaceAll(" ", "\\u0020");

function nubraSpec(
  options: UpstreamOptions<"accessToken" | "deviceId">,
  environment: Environment,
): UpstreamSpec<NubraInstrument> {
  const headers = () => {
    const { accessToken, deviceId } = options.credentials();
    return { Authorization: `Bearer ${accessToken}`, "x-device-id": deviceId };
  };
  const endpoint: EndpointSpec<NubraInstrument> = {
    depth: LEVELS,
    // Nubra allows 50,000 points of subscriptions. A book costs 5, and a share's ticks 1.
    instrumentsPerConnection: 8000,
    instrumentsPerRequest: 100,
    holdsData: (_, isBinary) => isBinary,
    // A request for ticks covers one exchange, so the exchange's name serves as their mode.
    modes: ({ refId, ticks }) => [...(refId ? [BOOKS] : []), ...(ticks ? [ticks.exchange] : [])],
    confirmationKind: booksInMode(BOOKS),
    session() {
      const { accessToken, deviceId } = options.credentials();
      const tickKeys: TickKeys = new Map();
      return {
        url: redirect("wss://api.nubra.io/apibatch/ws", options.upstream),
        headers: headers(),
        secrets: [accessToken, deviceId],
        greeting: `batch_subscribe ${accessToken} orderbook_depth ${LEVELS}`,
        request(action, mode, instruments) {
          const command = `batch_${action} ${accessToken}`;
          if (mode === BOOKS) return `${command} ${BOOKS} ${spacelessJson({ instruments: instruments.map(key) })}`;
          for (const instrument of instruments) {
            for (const spelling of [instrument.ticks?.name, instrument.description]) {
              const name = tickName(spelling ?? "");
              if (name) tickKeys.set(name, (tickKeys.get(name) ?? new Map()).set(mode, key(instrument)));
            }
          }
          return `${command} index ${spacelessJson({ indexes: instruments.map(({ ticks }) => ticks?.name) })} ${mode}`;
        },
        decode: (frame, context) => decodeNubraFrame(frame, tickKeys, context),
        decodeText(text, context) {
          if (/invalid token/i.test(text))
            context.disconnected({ reason: "Nubra refused the access token", refused: "login" });
          else if (/error|exception|exceed|invalid|fail/i.test(text))
            context.malformed(`a message from Nubra: ${text}`);
        },
      };
    },
  };
  const today = () => new Date(environment.clock.now() + INDIA_UTC_OFFSET * 1000).toISOString().slice(0, 10);
  const download = (path: string) => ({ url: `https://api.nubra.io/${path}`, headers: headers() });
  const refdata = (exchange: string) => () => download(`refdata/refdata/${today()}?exchange=${exchange}`);
  const parts = {
    "nubra-NSE.json": refdata("NSE"),
    "nubra-BSE.json": refdata("BSE"),
    "nubra-MCX.json": refdata("MCX"),
    "nubra-indices.csv": () => download("public/indexes?format=csv"),
  };
  const list = brokerList({ parts, read: readNubraInstruments, complete: addMainIndices }, options, environment);
  return { endpoints: [endpoint], maxConnections: 1, key, list };
}

export const nubra = describeUpstream({
  name: "nubra",
  summary: "Nubra's API, 20 levels",
  secrets: ["accessToken", "deviceId"],
  downloadsList: true,
  spec: nubraSpec,
});
