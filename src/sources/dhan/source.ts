import { Detail, type Source } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import type { Lane, Session } from "../upstream/lane.js";
import { redirect } from "../upstream/link.js";
import { depthDecoder } from "./depth-decoder.js";
import { decodeFeedFrame } from "./feed-decoder.js";
import { type BrokerOptions, ListedSource } from "./listed-source.js";
import { BASE_LEVELS } from "./packets.js";
import { type DhanInstrument, dhanKeyOf } from "./segments.js";

/** The code that unsubscribes is one higher. */
const SUBSCRIBE_CODES: Record<string, number> = { ticker: 15, quote: 17, full: 21, depth: 23 };

const named = ({ segment, securityId }: DhanInstrument) => ({
  ExchangeSegment: segment.name,
  SecurityId: String(securityId),
});
const listForm = (instruments: DhanInstrument[]) => ({
  InstrumentCount: instruments.length,
  InstrumentList: instruments.map(named),
});
const flatForm = ([instrument]: DhanInstrument[]) => named(instrument);

export function dhanSource(options: BrokerOptions, environment: SourceEnvironment): Source {
  const session = (address: string, form: (instruments: DhanInstrument[]) => object) => (): Session<DhanInstrument> => {
    const { clientId, accessToken } = options.credentials();
    const login = new URLSearchParams({ token: accessToken, clientId, authType: "2" });
    return {
      url: redirect(address + login, options.upstream),
      secrets: [accessToken, clientId],
      request: (action, mode, instruments) =>
        JSON.stringify({ RequestCode: SUBSCRIBE_CODES[mode] + (action === "subscribe" ? 0 : 1), ...form(instruments) }),
    };
  };
  const deepLane = (depth: 20 | 200, instruments: number) => ({
    depth,
    instrumentsPerConnection: instruments,
    instrumentsPerRequest: instruments,
    keepAliveBytes: 0,
    modes: ({ segment }: DhanInstrument) => (segment.name === "NSE_EQ" || segment.name === "NSE_FNO" ? ["depth"] : []),
    decode: depthDecoder(depth),
  });
  const lanes: Lane<DhanInstrument>[] = [
    {
      depth: BASE_LEVELS,
      instrumentsPerConnection: 5000,
      instrumentsPerRequest: 100,
      keepAliveBytes: 8,
      modes({ segment }, detail) {
        if (detail === Detail.price) return ["ticker"];
        return [detail === Detail.book && segment.name !== "IDX_I" ? "full" : "quote"];
      },
      session: session("wss://api-feed.dhan.co/?version=2&", listForm),
      decode: decodeFeedFrame,
    },
    { ...deepLane(20, 50), session: session("wss://depth-api-feed.dhan.co/twentydepth?", listForm) },
    // At one instrument each, these would soon use up the account's connections.
    {
      ...deepLane(200, 1),
      maxConnections: 2,
      session: session("wss://full-depth-api.dhan.co/twohundreddepth?", flatForm),
    },
  ];
  // Dhan may allow five for each endpoint, but a sixth evicts the oldest, so take the safe reading.
  return new ListedSource("dhan", { lanes, maxConnections: 5, key: dhanKeyOf }, options, environment);
}
