import { parseFrame } from "../../../formats/values.js";
import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { booksInMode, brokerList } from "../india/source.js";
import { decodeKiteFrame, LEVELS } from "./decoder.js";
import { type KiteInstrument, readKiteInstruments } from "./instruments.js";

/** Only errors are read. The other types are the account's order updates and notices. */
type TextMessage = { type?: "order" | "error" | "message"; data?: unknown };

const VERSION = { "X-Kite-Version": "3" };

function zerodhaSpec(
  options: UpstreamOptions<"apiKey" | "accessToken">,
  environment: Environment,
): UpstreamSpec<KiteInstrument> {
  const endpoint: EndpointSpec<KiteInstrument> = {
    depth: LEVELS,
    instrumentsPerConnection: 3000,
    instrumentsPerRequest: 200,
    holdsData: (frame, isBinary) => isBinary && frame.length > 1,
    // The quote mode has no trade time, which candles need.
    modes: (_, detail) => [detail === Detail.price ? "ltp" : "full"],
    confirmationKind: booksInMode("full"),
    session() {
      const { apiKey, accessToken } = options.credentials();
      const login = new URLSearchParams({ api_key: apiKey, access_token: accessToken });
      return {
        url: redirect(`wss://ws.kite.trade/?${login}`, options.upstream),
        headers: VERSION,
        secrets: [accessToken, apiKey],
        request(action, mode, instruments) {
          const tokens = instruments.map(({ token }) => token);
          const request = JSON.stringify({ a: action, v: tokens });
          return action === "subscribe" ? [request, JSON.stringify({ a: "mode", v: [mode, tokens] })] : [request];
        },
        decode: decodeKiteFrame,
        decodeText(text, context) {
          const { type, data } = parseFrame(text) as TextMessage;
          if (type === "error") context.malformed(`an error from Zerodha: ${JSON.stringify(data)}`);
        },
      };
    },
  };
  const download = () => {
    const { apiKey, accessToken } = options.credentials();
    const headers = { ...VERSION, Authorization: `token ${apiKey}:${accessToken}` };
    return { url: "https://api.kite.trade/instruments", headers };
  };
  const list = { parts: { "zerodha-instruments.csv": download }, read: readKiteInstruments };
  const key = ({ token }: KiteInstrument) => token;
  return { endpoints: [endpoint], maxConnections: 3, key, list: brokerList(list, options, environment) };
}

export const zerodha = describeUpstream({
  name: "zerodha",
  summary: "Zerodha's Kite Connect, 5 levels",
  secrets: ["apiKey", "accessToken"],
  downloadsList: true,
  spec: zerodhaSpec,
});
