import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Environment } from "../../../runtime/environment.js";
import type { Work } from "../../../runtime/work.js";
import type { UpstreamOptions } from "../../../upstream/pooled-source.js";
import { brokerDirectory } from "../india/directory.js";
import { INDIAN_HOURS } from "../india/markets.js";
import { readDhanInstruments } from "./instruments.js";
import { type DhanInstrument, dhanKey, dhanKeyOf, SEGMENTS } from "./segments.js";

export type DhanOptions = UpstreamOptions<"clientId" | "accessToken">;

const IDS_PER_STEP = 1000;
const PARTS = { "dhan-instruments.csv": () => ({ url: "https://images.dhan.co/api-data/api-scrip-master.csv" }) };

/** Dhan's public list, which names Pacefin's instruments too. */
export const dhanDirectory = (options: DhanOptions, environment: Environment) =>
  brokerDirectory({ parts: PARTS, read: readDhanInstruments, allowIds }, options, environment);

/** Lets `NSE_EQ:1333` name an instrument, listed or not. */
function* allowIds(catalog: Catalog<DhanInstrument>): Work {
  const byId = new Map<number, DhanInstrument>();
  for (const listed of catalog.all()) {
    byId.set(dhanKeyOf(listed), listed);
    if (byId.size % IDS_PER_STEP === 0) yield;
  }
  catalog.findByAlias = (name) => {
    const [, segmentName, digits] = /^(\w+):(\d{1,9})$/.exec(name) ?? [];
    const segment = SEGMENTS.find((candidate) => candidate.name === segmentName);
    if (!segment) return undefined;
    const securityId = Number(digits);
    const unlisted = {
      symbol: `${segment.name}:${securityId}`,
      segment,
      securityId,
      hours: INDIAN_HOURS[segment.exchange],
    };
    return byId.get(dhanKey(segment.code, securityId)) ?? unlisted;
  };
}
