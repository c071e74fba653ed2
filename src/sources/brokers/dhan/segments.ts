import type { Instrument } from "../../../market/instruments/instrument.js";
import type { IndianExchange } from "../india/markets.js";

export interface Segment {
  /** Its number in binary packets. */
  code: number;
  /** Its name in JSON requests. */
  name: string;
  /** Segment 0 holds the indices of both exchanges. */
  exchange: IndianExchange;
  decimals: number;
}

export const SEGMENTS: readonly Segment[] = [
  { code: 0, name: "IDX_I", exchange: "NSE_INDEX", decimals: 2 },
  { code: 1, name: "NSE_EQ", exchange: "NSE", decimals: 2 },
  { code: 2, name: "NSE_FNO", exchange: "NFO", decimals: 2 },
  { code: 3, name: "NSE_CURRENCY", exchange: "CDS", decimals: 4 },
  { code: 4, name: "BSE_EQ", exchange: "BSE", decimals: 2 },
  { code: 5, name: "MCX_COMM", exchange: "MCX", decimals: 2 },
  { code: 7, name: "BSE_CURRENCY", exchange: "BCD", decimals: 4 },
  { code: 8, name: "BSE_FNO", exchange: "BFO", decimals: 2 },
];

export interface DhanInstrument extends Instrument {
  segment: Segment;
  securityId: number;
}

/** Security ids repeat across segments. The key stays a small integer, which a Map finds fastest. */
export const dhanKey = (segmentCode: number, securityId: number): number => securityId * 256 + segmentCode;

export const dhanKeyOf = ({ segment, securityId }: DhanInstrument): number => dhanKey(segment.code, securityId);
