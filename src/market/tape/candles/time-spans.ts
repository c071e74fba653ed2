import { DAY_SECONDS, isTradingAt, marketDay, type TradingHours } from "../../instruments/instrument.js";
import type { Resolution } from "./resolutions.js";

/** A time in which every trade was seen, in Unix seconds. It ends at Infinity while it lasts. */
export type Span = [from: number, to: number];

/** Sorts spans, and joins those that touch. */
export function unite(spans: readonly Span[]): Span[] {
  const united: Span[] = [];
  for (const [from, to] of spans.toSorted((a, b) => a[0] - b[0])) {
    const last = united.at(-1);
    if (last && from <= last[1]) last[1] = Math.max(last[1], to);
    else if (from <= to) united.push([from, to]);
  }
  return united;
}

/** Of the bars' starts, which ascend, those whose bars reach outside the spans. */
export function partialAmong(
  starts: number[],
  seen: readonly Span[],
  resolution: Resolution,
  hours: TradingHours | undefined,
): number[] {
  const spans = unite(seen);
  // Gap N lies before span N, and one more gap follows the last span.
  const gapStart = (gap: number) => spans[gap - 1]?.[1] ?? -Infinity;
  const gapEnd = (gap: number) => spans[gap]?.[0] ?? Infinity;
  let first = 0;
  return starts.filter((start) => {
    const isInBar = (time: number) => time < Infinity && resolution.barStart(time, hours) === start;
    // Nothing is missed while the market is closed, unless the bar itself shows that it traded then.
    const keepsHours = hours && isInBar(nextTradingTime(start, hours));
    while (gapEnd(first) <= start) first++;
    for (let gap = first; gap <= spans.length && isInBar(Math.max(start, gapStart(gap))); gap++) {
      const from = Math.max(start, gapStart(gap));
      const missed = keepsHours ? nextTradingTime(from, hours) : from;
      if (missed < gapEnd(gap) && isInBar(missed)) return true;
    }
    return false;
  });
}

function nextTradingTime(time: number, hours: TradingHours): number {
  if (isTradingAt(time, hours)) return time;
  const today = marketDay(time, hours) * DAY_SECONDS - hours.utcOffset + hours.opens;
  // No weekend is longer than this.
  const openings = [0, 1, 2, 3].map((days) => today + days * DAY_SECONDS);
  return openings.find((opening) => opening > time && isTradingAt(opening, hours)) ?? time;
}
