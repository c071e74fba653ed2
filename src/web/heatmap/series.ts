import type { BookState, DepthSample, Level, Trade } from "../../client/index.js";
import { staleWords } from "../../client/stale-words.js";

/** The book from `time` until the next sample. */
export interface Sample {
  time: number;
  bids: readonly Level[];
  asks: readonly Level[];
  /** Why the book was not to be trusted, as a sentence. */
  doubt?: string | undefined;
}

export interface Dot {
  time: number;
  price: number;
  amount: number;
  side: Trade[2];
}

const MAX_SAMPLES = 4000;
const MAX_DOTS = 50_000;
/** A trade dated further than this from its arrival is drawn where it arrived, as a replay keeps the old dates. */
const DATE_TOLERANCE_SECONDS = 5;
/** A new view that seems older than this was not delayed: one of the two clocks has been set. */
const CLOCK_SET_SECONDS = 30;
const UNWATCHED = "This page was not receiving the book.";

/** The index of the last item at or before this time; -1 if there is none. */
export function indexAt(items: readonly { time: number }[], time: number): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** `items`, with the stretch of time that `fresh` covers replaced by it. */
function overlay<Item extends { time: number }>(items: Item[], fresh: Item[]): Item[] {
  if (fresh.length === 0) return items;
  const [from, to] = [fresh[0].time, fresh[fresh.length - 1].time];
  return [...items.filter(({ time }) => time < from), ...fresh, ...items.filter(({ time }) => time > to)];
}

/** What the heatmap knows of one book over time, from the live stream and from history. Times are the server's. */
export class HeatSeries {
  /** Oldest first. */
  samples: Sample[] = [];
  dots: Dot[] = [];
  /** How far the server's clock is ahead of the browser's, in seconds. */
  private skew: number | undefined;
  private lastViewTime = 0;

  now(): number {
    return Date.now() / 1000 + (this.skew ?? 0);
  }

  hear({ status, staleReason, bids, asks, trades, time }: BookState): void {
    if (status !== "live" && status !== "stale") {
      this.interrupt();
      return;
    }
    // A view is never newer than the server's clock, so the largest difference is the truest, until a clock is set.
    const skew = time - Date.now() / 1000;
    const isClockSet = time !== this.lastViewTime && skew < (this.skew ?? skew) - CLOCK_SET_SECONDS;
    this.skew = isClockSet ? skew : Math.max(this.skew ?? skew, skew);
    this.lastViewTime = time;
    const now = this.now();
    this.append({ time: now, bids, asks, doubt: status === "stale" ? staleWords(staleReason) : undefined });
    for (const [price, amount, side, dated] of trades) {
      const at = Math.abs(dated - now) < DATE_TOLERANCE_SECONDS ? Math.min(dated, now) : now;
      this.dots.splice(indexAt(this.dots, at) + 1, 0, { time: at, price, amount, side });
    }
    if (this.dots.length > MAX_DOTS) this.dots.splice(0, MAX_DOTS / 10);
  }

  /** The live stream has stopped, so its last book no longer holds. */
  interrupt(): void {
    if (this.skew !== undefined) this.append({ time: this.now(), bids: [], asks: [], doubt: UNWATCHED });
  }

  fillBooks(past: readonly DepthSample[]): void {
    const end = past.at(-1)?.time;
    if (end === undefined) return;
    const fresh: Sample[] = past.map(({ time, bids, asks, status, staleReason }) => ({
      time,
      bids,
      asks,
      doubt: status === "stale" ? staleWords(staleReason) : undefined,
    }));
    // History speaks only up to its end. From there on, what was known before holds again.
    const resumed = this.samples[indexAt(this.samples, end + 0.001)] ?? { bids: [], asks: [] };
    this.samples = overlay(this.samples, [...fresh, { ...resumed, time: end + 0.001 }]);
  }

  fillTrades(trades: readonly Trade[]): void {
    const dots = trades.map(([price, amount, side, time]) => ({ time, price, amount, side }));
    this.dots = overlay(
      this.dots,
      dots.sort((a, b) => a.time - b.time),
    );
  }

  private append(sample: Sample): void {
    this.samples.length = indexAt(this.samples, sample.time) + 1;
    if (this.samples.push(sample) <= MAX_SAMPLES) return;
    // Thins out the older half, but keeps both edges of every stale stretch.
    this.samples = this.samples.filter(
      ({ doubt }, at, all) => at % 2 === 0 || at > MAX_SAMPLES / 2 || doubt !== all[at - 1].doubt,
    );
    this.samples.splice(0, this.samples.length - 0.9 * MAX_SAMPLES);
  }
}
