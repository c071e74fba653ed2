import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, Session, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { booksInMode, brokerList } from "../india/source.js";
import { depthDecoder } from "./depth-decoder.js";
import { fallbackSessions } from "./fallback-sessions.js";
import { decodeFeedFrame } from "./feed-decoder.js";
import { DHAN_LIST } from "./instruments.js";
import { BASE_LEVELS } from "./packets.js";
import { type DhanInstrument, dhanKeyOf } from "./segments.js";

/** Request codes by mode. The code that unsubscribes is one higher. */
const SUBSCRIBE_CODES: Record<string, number> = { ticker: 15, quote: 17, full: 21, depth: 23 };

/** Dhan's documentation gives the first address, and its SDK the second. */
const FULL_DEPTH_ADDRESSES = ["wss://full-depth-api.dhan.co/twohundreddepth?", "wss://full-depth-api.dhan.co/?"];

const named = ({ segment, securityId }: DhanInstrument) => ({
  ExchangeSegment: segment.name,
  SecurityId: String(securityId),
});
const listForm = (instruments: DhanInstrument[]) => ({
  InstrumentCount: instruments.length,
  InstrumentList: instruments.map(named),
});
const flatForm = ([instrument]: DhanInstrument[]) => named(instrument);

function dhanSpec(
  options: UpstreamOptions<"clientId" | "accessToken">,
  environment: Environment,
): UpstreamSpec<DhanInstrument> {
  const session =
    (address: string, form: (instruments: DhanInstrument[]) => object, decode: Session<DhanInstrument>["decode"]) =>
    (): Session<DhanInstrument> => {
      const { clientId, accessToken } = options.credentials();
      const login = new URLSearchParams({ token: accessToken, clientId, authType: "2" });
      return {
        url: redirect(address + login, options.upstream),
        secrets: [accessToken, clientId],
        decode,
        request: (action, mode, instruments) =>
          JSON.stringify({
            RequestCode: SUBSCRIBE_CODES[mode] + (action === "subscribe" ? 0 : 1),
            ...form(instruments),
          }),
      };
    };
  const deepEndpoint = (depth: number, instruments: number) => ({
    depth,
    instrumentsPerConnection: instruments,
    instrumentsPerRequest: instruments,
    holdsData: (_: Buffer, isBinary: boolean) => isBinary,
    confirmationKind: booksInMode("depth"),
    modes: ({ segment }: DhanInstrument) => (segment.name === "NSE_EQ" || segment.name === "NSE_FNO" ? ["depth"] : []),
  });
  const endpoints: EndpointSpec<DhanInstrument>[] = [
    {
      depth: BASE_LEVELS,
      instrumentsPerConnection: 5000,
      instrumentsPerRequest: 100,
      holdsData: (frame, isBinary) => isBinary && frame.length > 8,
      confirmationKind: booksInMode("full"),
      modes({ segment }, detail) {
        if (detail === Detail.price) return ["ticker"];
        return [detail === Detail.book && segment.name !== "IDX_I" ? "full" : "quote"];
      },
      session: session("wss://api-feed.dhan.co/?version=2&", listForm, decodeFeedFrame),
    },
    {
      ...deepEndpoint(20, 50),
      session: session("wss://depth-api-feed.dhan.co/twentydepth?", listForm, depthDecoder(20)),
    },
    // Each of these connections carries one instrument, so they are capped to leave some for the other endpoints.
    {
      ...deepEndpoint(200, 1),
      maxConnections: 2,
      session: fallbackSessions(
        FULL_DEPTH_ADDRESSES.map((address) => session(address, flatForm, depthDecoder(200))),
        environment.clock,
      ),
    },
  ];
  // Dhan allows five connections, perhaps per account rather than per endpoint, and a sixth closes the oldest.
  return { endpoints, maxConnections: 5, key: dhanKeyOf, list: brokerList(DHAN_LIST, options, environment) };
}

export const dhan = describeUpstream({
  name: "dhan",
  summary: "Dhan's API, 5, 20 and 200 levels as clients ask",
  secrets: ["clientId", "accessToken"],
  downloadsList: true,
  spec: dhanSpec,
});
