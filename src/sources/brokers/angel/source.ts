import { parseFrame } from "../../../formats/values.js";
import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, Session, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { booksInMode, brokerList } from "../india/source.js";
import { angelKey, decodeAngelFrame } from "./decoder.js";
import { type AngelInstrument, readAngelInstruments } from "./instruments.js";

type Options = UpstreamOptions<"clientId" | "apiKey" | "accessToken" | "feedToken">;
type Endpoint = EndpointSpec<AngelInstrument>;
type ErrorResponse = { errorCode?: string; errorMessage?: string };

const LIST_URL = "https://margincalculator.angelone.in/OpenAPI_File/files/OpenAPIScripMaster.json";
const QUOTA_EXCEEDED = "E1002";

function session(options: Options): Session<AngelInstrument> {
  const { clientId, apiKey, accessToken, feedToken } = options.credentials();
  return {
    url: redirect("wss://smartapisocket.angelone.in/smart-stream", options.upstream),
    headers: { Authorization: accessToken, "x-api-key": apiKey, "x-client-code": clientId, "x-feed-token": feedToken },
    secrets: [accessToken.replace(/^Bearer /, ""), feedToken, apiKey, clientId],
    heartbeat: { message: "ping", everyMs: 10_000 },
    request(action, mode, instruments) {
      const tokenList = [...new Set(instruments.map(({ exchangeType }) => exchangeType))].map((exchangeType) => ({
        exchangeType,
        tokens: instruments.filter((instrument) => instrument.exchangeType === exchangeType).map(({ token }) => token),
      }));
      return JSON.stringify({ action: action === "subscribe" ? 1 : 0, params: { mode: Number(mode), tokenList } });
    },
    decode: decodeAngelFrame,
    decodeText(text, context) {
      if (text === "pong") return;
      const { errorCode, errorMessage } = parseFrame(text) as ErrorResponse;
      // The error does not say which request failed, so reconnect and subscribe to everything again.
      if (errorCode)
        context.disconnected({
          reason: `Angel One answered ${errorCode}: ${errorMessage}`,
          refused: errorCode === QUOTA_EXCEEDED ? "load" : undefined,
        });
    },
  };
}

const DEPTHS = { offered: [5, 20], usual: 5 };

function angelSpec(options: Options, environment: Environment): UpstreamSpec<AngelInstrument> {
  const endpoint = (depth: number, instrumentsPerConnection: number, modes: Endpoint["modes"]): Endpoint => ({
    ...{ depth, instrumentsPerConnection, modes },
    instrumentsPerRequest: 100,
    holdsData: (_, isBinary) => isBinary,
    confirmationKind: booksInMode(depth === 5 ? "3" : "4"),
    session: () => session(options),
  });
  // Each instrument gets one mode only, since every further mode counts against the quota.
  const endpoints = [
    endpoint(5, 1000, ({ kind }, detail) => [String(kind === "index" ? Math.min(detail, Detail.quote) : detail)]),
  ];
  if ((options.depth ?? DEPTHS.usual) === 20) {
    endpoints.push(endpoint(20, 50, ({ exchangeType, kind }) => (exchangeType === 1 && kind !== "index" ? ["4"] : [])));
  }
  const list = { parts: { "angel-instruments.json": () => ({ url: LIST_URL }) }, read: readAngelInstruments };
  const key = ({ exchangeType, token }: AngelInstrument) => angelKey(exchangeType, token);
  return { endpoints, maxConnections: 3, key, list: brokerList(list, options, environment) };
}

export const angel = describeUpstream({
  name: "angel",
  summary: "Angel One's SmartAPI, 5 or 20 levels",
  secrets: ["clientId", "apiKey", "accessToken", "feedToken"],
  depths: DEPTHS,
  downloadsList: true,
  spec: angelSpec,
});
