import type { Fault } from "../../../upstream/reconnecting-socket.js";
import { SEGMENTS } from "./segments.js";

// What Dhan's feeds have in common. Every number is little-endian.

export const DISCONNECT = 50;
export const BASE_LEVELS = 5;

const SCALES = Array.from({ length: 256 }, (_, code) => 10 ** (SEGMENTS.find((s) => s.code === code)?.decimals ?? 2));

/** 10 to the power of the segment's decimals. Prices come as binary floats, and are rounded to this scale. */
export const scaleOfSegment = (code: number): number => SCALES[code];

/** Whether a value can be a price. NaN cannot, nor one too large for four decimals within 15 digits. */
export const isPrice = (value: number): boolean => Math.abs(value) < 1e10;

/** Why a packet's stated length cannot be followed, if it cannot. */
export function lengthFault(length: number, header: number, left: number): string | undefined {
  if (length < header) return `a packet that gives its length as ${length}`;
  return length > left ? `a truncated packet: ${left} of ${length} bytes` : undefined;
}

const REFUSALS: Record<number, string> = {
  804: "too many instruments",
  805: "too many connections or requests",
  806: "the account has no data plan",
  807: "the access token has expired",
  808: "the client id or token was rejected",
  809: "the access token is not valid",
  810: "the client id is not valid",
};

export const disconnectFault = (code: number): Fault => ({
  reason: `Dhan disconnected with code ${code}${code in REFUSALS ? `: ${REFUSALS[code]}` : ""}`,
  refused: code in REFUSALS ? (code <= 805 ? "load" : "login") : undefined,
});
