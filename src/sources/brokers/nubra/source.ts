import type { Source } from "../../../market/contracts/source.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { brokerDirectory } from "../india/directory.js";
import { INDIA_UTC_OFFSET } from "../india/markets.js";
import { bookIn } from "../india/proof.js";
import { decodeNubraFrame, LEVELS, type TickKeys, tickName } from "./decoder.js";
import { addMainIndices, type NubraInstrument, readNubraInstruments } from "./instruments.js";

const BOOKS = "orderbook";

const key = ({ refId, symbol }: NubraInstrument) => refId ?? symbol;

/** Commands are split at spaces, so their JSON may hold none. */
const word = (value: object): string => JSON.stringify(value).replaceAll(" ", "\\u0020");

export function nubraSource(options: UpstreamOptions<"accessToken" | "deviceId">, environment: Environment): Source {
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
    // Ticks are asked for an exchange at a time, so the exchange is their mode.
    modes: ({ refId, ticks }) => [...(refId ? [BOOKS] : []), ...(ticks ? [ticks.exchange] : [])],
    confirmationKind: bookIn(BOOKS),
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
          if (mode === BOOKS) return `${command} ${BOOKS} ${word({ instruments: instruments.map(key) })}`;
          for (const instrument of instruments) {
            for (const name of [instrument.ticks?.name, instrument.description].map((spelling) =>
              tickName(spelling ?? ""),
            )) {
              if (name) tickKeys.set(name, (tickKeys.get(name) ?? new Map()).set(mode, key(instrument)));
            }
          }
          return `${command} index ${word({ indexes: instruments.map(({ ticks }) => ticks?.name) })} ${mode}`;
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
  const list = (path: () => string) => () => ({ url: `https://api.nubra.io/${path()}`, headers: headers() });
  const parts = Object.fromEntries([
    ...["NSE", "BSE", "MCX"].map((exchange) => [
      `nubra-${exchange}.json`,
      list(() => `refdata/refdata/${today()}?exchange=${exchange}`),
    ]),
    ["nubra-indices.csv", list(() => "public/indexes?format=csv")],
  ]);
  const directory = brokerDirectory(
    { parts, read: readNubraInstruments, extend: addMainIndices },
    options,
    environment,
  );
  return new PooledSource("nubra", { endpoints: [endpoint], maxConnections: 1, key }, directory, options, environment);
}

export const nubra = describeUpstream({
  name: "nubra",
  summary: "Nubra's API, 20 levels",
  secrets: ["accessToken", "deviceId"],
  downloadsList: true,
  create: nubraSource,
});
