import { Catalog } from "../../market/catalog.js";
import type { Source } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import type { Lane } from "../upstream/lane.js";
import { redirect } from "../upstream/link.js";
import { type Broker, Pool } from "../upstream/pool.js";
import { DEEP_LEVELS, decodeDepthFrame } from "./depth-decoder.js";
import { decodeFeedFrame, FULL_LEVELS } from "./feed-decoder.js";
import { readDhanInstruments } from "./instruments.js";
import { type DhanInstrument, dhanKey } from "./segments.js";

export interface DhanOptions {
  /** The path of Dhan's instrument list. */
  instruments: string;
  upstream?: string;
  /** Throws if they are not set. */
  credentials(): { clientId: string; accessToken: string };
}

export function dhanSource(options: DhanOptions, environment: SourceEnvironment): Source {
  let catalog = new Catalog<DhanInstrument>();
  let pool: Pool<DhanInstrument> | undefined;
  return {
    name: "dhan",
    get catalog() {
      return catalog;
    },
    async start(host) {
      options.credentials();
      catalog = await readDhanInstruments(options.instruments, environment.log);
      pool = new Pool(dhanBroker(options), host, environment);
    },
    stop() {
      pool?.stop();
      pool = undefined;
    },
    status: () => pool?.status() ?? { state: "idle" },
    want(feed, { depth }) {
      const instrument = catalog.find(feed.instrument.symbol);
      if (instrument) pool?.want(instrument, depth);
    },
  };
}

function dhanBroker({ credentials, upstream }: DhanOptions): Broker<DhanInstrument> {
  const common = (
    address: string,
    subscribeCode: number,
  ): Pick<Lane<DhanInstrument>, "key" | "endpoint" | "request"> => ({
    key: ({ segment, securityId }) => dhanKey(segment.code, securityId),
    endpoint() {
      const { clientId, accessToken } = credentials();
      const login = new URLSearchParams({ token: accessToken, clientId, authType: "2" });
      return { url: redirect(address + login, upstream), secrets: [accessToken, clientId] };
    },
    request: (action, instruments) =>
      JSON.stringify({
        RequestCode: action === "subscribe" ? subscribeCode : subscribeCode + 1,
        InstrumentCount: instruments.length,
        InstrumentList: instruments.map(({ segment, securityId }) => ({
          ExchangeSegment: segment.name,
          SecurityId: String(securityId),
        })),
      }),
  });
  return {
    // Dhan may allow five for each endpoint, but a sixth evicts the oldest, so take the safe reading.
    maxConnections: 5,
    base: {
      ...common("wss://api-feed.dhan.co/?version=2&", 21),
      depth: FULL_LEVELS,
      instrumentsPerConnection: 5000,
      instrumentsPerRequest: 100,
      serves: () => true,
      decode: decodeFeedFrame,
    },
    deep: {
      ...common("wss://depth-api-feed.dhan.co/twentydepth?", 23),
      depth: DEEP_LEVELS,
      instrumentsPerConnection: 50,
      instrumentsPerRequest: 50,
      serves: ({ segment }) => segment.name === "NSE_EQ" || segment.name === "NSE_FNO",
      decode: decodeDepthFrame,
    },
  };
}
