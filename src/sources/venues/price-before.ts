import { parseOptionalNumber } from "../../formats/values.js";

/**
 * The price of 24 hours ago, for venues that give only the change since then in percent. That figure is rounded, so the
 * result is put back on the tick. Null where it cannot be worked out.
 */
export function priceBefore(last: number | null, percent: number | null, tickSize: number | undefined): number | null {
  if (last === null || percent === null || !tickSize || last <= 0 || percent <= -100) return null;
  return parseOptionalNumber(Math.round(last / (1 + percent / 100) / tickSize) * tickSize);
}
