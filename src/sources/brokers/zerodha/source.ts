import { parseFrame } from "../../../formats/values.js";
import type { Source } from "../../../market/contracts/source.js";
import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { brokerDirectory } from "../india/directory.js";
import { bookIn } from "../india/proof.js";
import { decodeKiteFrame, LEVELS } from "./decoder.js";
import { type KiteInstrument, readKiteInstruments } from "./instruments.js";

const VERSION = { "X-Kite-Version": "3" };

export function zerodhaSource(options: UpstreamOptions<"apiKey" | "accessToken">, environment: Environment): Source {
  const endpoint: EndpointSpec<KiteInstrument> = {
    depth: LEVELS,
    instrumentsPerConnection: 3000,
    instrumentsPerRequest: 200,
    holdsData: (frame, isBinary) => isBinary && frame.length > 1,
    // The quote mode has no trade time, which candles need.
    modes: (_, detail) => [detail === Detail.price ? "ltp" : "full"],
    confirmationKind: bookIn("full"),
    session() {
      const { apiKey, accessToken } = options.credentials();
      const login = new URLSearchParams({ api_key: apiKey, access_token: accessToken });
      return {
        url: redirect(`wss://ws.kite.trade/?${login}`, options.upstream),
        headers: VERSION,
        secrets: [accessToken, apiKey],
        request(action, mode, instruments) {
          const tokens = instruments.map(({ token }) => token);
          const requests = [
            { a: action, v: tokens },
            ...(action === "subscribe" ? [{ a: "mode", v: [mode, tokens] }] : []),
          ];
          return requests.map((request) => JSON.stringify(request));
        },
        decode: decodeKiteFrame,
        decodeText(text, context) {
          // The others are the account's orders and notices.
          const { type, data } = parseFrame(text);
          if (type === "error") context.malformed(`an error from Zerodha: ${JSON.stringify(data)}`);
        },
      };
    },
  };
  const list = () => {
    const { apiKey, accessToken } = options.credentials();
    return {
      url: "https://api.kite.trade/instruments",
      headers: { ...VERSION, Authorization: `token ${apiKey}:${accessToken}` },
    };
  };
  const directory = brokerDirectory(
    { parts: { "zerodha-instruments.csv": list }, read: readKiteInstruments },
    options,
    environment,
  );
  return new PooledSource(
    "zerodha",
    { endpoints: [endpoint], maxConnections: 3, key: ({ token }) => token },
    directory,
    options,
    environment,
  );
}

export const zerodha = describeUpstream({
  name: "zerodha",
  summary: "Zerodha's Kite Connect, 5 levels",
  secrets: ["apiKey", "accessToken"],
  downloadsList: true,
  create: zerodhaSource,
});
