import type { Catalog } from "../../../market/instruments/catalog.js";
import type { Environment } from "../../../runtime/environment.js";
import type { UpstreamOptions } from "../../../upstream/pooled-source.js";
import { brokerDirectory } from "../india/directory.js";
import { INDIAN_HOURS } from "../india/markets.js";
import { readDhanInstruments } from "./instruments.js";
import { type DhanInstrument, dhanKey, SEGMENTS } from "./segments.js";

export type DhanOptions = UpstreamOptions<"clientId" | "accessToken">;

const PARTS = { "dhan-instruments.csv": () => ({ url: "https://images.dhan.co/api-data/api-scrip-master.csv" }) };

/** Dhan's public list, which names Pacefin's instruments too. */
export const dhanDirectory = (options: DhanOptions, environment: Environment) =>
  brokerDirectory({ parts: PARTS, read: readDhanInstruments, extend: allowIds }, options, environment);

/** Lets `NSE_EQ:1333` name an instrument, listed or not. */
function allowIds(catalog: Catalog<DhanInstrument>): void {
  let byId: Map<number, DhanInstrument> | undefined;
  catalog.findByAlias = (name) => {
    const [, segmentName, digits] = /^(\w+):(\d{1,9})$/.exec(name) ?? [];
    const segment = SEGMENTS.find((candidate) => candidate.name === segmentName);
    if (!segment) return undefined;
    const securityId = Number(digits);
    byId ??= new Map([...catalog.all()].map((listed) => [dhanKey(listed.segment.code, listed.securityId), listed]));
    const unlisted = {
      symbol: `${segment.name}:${securityId}`,
      segment,
      securityId,
      hours: INDIAN_HOURS[segment.exchange],
    };
    return byId.get(dhanKey(segment.code, securityId)) ?? unlisted;
  };
}
