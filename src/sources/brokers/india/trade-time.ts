import type { Feed } from "../../../market/feed.js";

/**
 * The last trade's time, for ticks that carry only their own. The tick's time is used if the price or volume changed.
 */
export function tradeTime({ reading }: Feed, price: number | null, volume: number | null, time: number | null) {
  const isSame = price === reading.price && (volume === null || volume === reading.knownVolume);
  return isSame ? (reading.time ?? time) : time;
}
