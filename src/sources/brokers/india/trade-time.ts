import type { Feed } from "../../../market/feed.js";

/** For ticks that carry their own time but not the trade's: it counts only if something has traded. */
export function tradeTime({ reading }: Feed, price: number | null, volume: number | null, time: number | null) {
  const isSame = price === reading.price && (volume === null || volume === reading.knownVolume);
  return isSame ? (reading.time ?? time) : time;
}
