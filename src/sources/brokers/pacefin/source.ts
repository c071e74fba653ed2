import { Detail } from "../../../market/demand.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec, UpstreamOptions, UpstreamSpec } from "../../../upstream/upstream-spec.js";
import { DHAN_LIST } from "../dhan/instruments.js";
import type { DhanInstrument } from "../dhan/segments.js";
import { booksInMode, brokerList } from "../india/source.js";
import { decodePacefinFrame, LEVELS, pacefinKey } from "./decoder.js";

const EXCHANGE_CODES: Record<string, number | undefined> = { NSE: 1, NFO: 2, CDS: 3, MCX: 4, BSE: 6, BFO: 7 };
const NIFTY_TOKEN = 26_000;

/** Pacefin uses the exchanges' own tokens, which are Dhan's security ids too, except for indices. */
function address({ symbol, segment, securityId }: DhanInstrument): [exchange: number, token: number] {
  return symbol === "NSE_INDEX:NIFTY" ? [1, NIFTY_TOKEN] : [EXCHANGE_CODES[segment.exchange] ?? 0, securityId];
}

/** Pacefin documents no limits. A user of the same protocol reports 220 instruments a connection. */
function pacefinSpec(
  options: UpstreamOptions<"clientId" | "accessToken">,
  environment: Environment,
): UpstreamSpec<DhanInstrument> {
  const endpoint: EndpointSpec<DhanInstrument> = {
    depth: LEVELS,
    instrumentsPerConnection: 220,
    instrumentsPerRequest: 100,
    holdsData: (_, isBinary) => isBinary,
    modes(instrument, detail) {
      if (address(instrument)[0] === 0) return [];
      if (detail === Detail.price) return ["compact_marketdata"];
      // The depth packet has no last price.
      return detail === Detail.book ? ["marketdata", "full_snapquote"] : ["marketdata"];
    },
    confirmationKind: booksInMode("full_snapquote"),
    session() {
      const { clientId, accessToken } = options.credentials();
      const login = new URLSearchParams({ login_id: clientId, access_token: accessToken });
      return {
        url: redirect(`wss://pacetrader.pacefin.in/ws/v1/feeds/?${login}`, options.upstream),
        secrets: [accessToken, clientId],
        heartbeat: { message: JSON.stringify({ a: "h", v: [], m: "" }), everyMs: 5000 },
        request: (action, mode, instruments) => JSON.stringify({ a: action, v: instruments.map(address), m: mode }),
        decode: decodePacefinFrame,
      };
    },
  };
  const key = (instrument: DhanInstrument) => pacefinKey(...address(instrument));
  return { endpoints: [endpoint], maxConnections: 3, key, list: brokerList(DHAN_LIST, options, environment) };
}

export const pacefin = describeUpstream({
  name: "pacefin",
  summary: "Pacefin's API, 5 levels",
  secrets: ["clientId", "accessToken"],
  downloadsList: true,
  spec: pacefinSpec,
});
