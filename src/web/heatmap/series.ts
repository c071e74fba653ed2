import type { BookState, DepthSample, Level, Trade } from "../../client/index.js";
import { describeStaleReason } from "../../client/stale-reasons.js";

/** The book from `time` until the next sample. */
export interface Sample {
  time: number;
  bids: readonly Level[];
  asks: readonly Level[];
  /** Why the book was stale, as a sentence. Undefined if it was live. */
  staleText?: string | undefined;
}

export interface TradeDot {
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
const NOT_RECEIVING = "This page was not receiving the book.";

function sampleOf({ bids, asks, status, staleReason }: BookState | DepthSample, time: number): Sample {
  return { time, bids, asks, staleText: status === "stale" ? describeStaleReason(staleReason) : undefined };
}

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

/** The samples and trades of one book over time, from the live stream and from history. Times are the server's. */
export class HeatSeries {
  /** Oldest first. */
  samples: Sample[] = [];
  dots: TradeDot[] = [];
  /** How far the server's clock is ahead of the browser's, in seconds. */
  private skew: number | undefined;
  private lastViewTime = 0;

  now(): number {
    return Date.now() / 1000 + (this.skew ?? 0);
  }

  receive(book: BookState): void {
    const { status, trades, time } = book;
    if (status !== "live" && status !== "stale") {
      this.interrupt();
      return;
    }
    // A view is never newer than the server's clock, so the largest difference is the best estimate of the skew.
    const skew = time - Date.now() / 1000;
    const isClockSet = time !== this.lastViewTime && skew < (this.skew ?? skew) - CLOCK_SET_SECONDS;
    this.skew = isClockSet ? skew : Math.max(this.skew ?? skew, skew);
    this.lastViewTime = time;
    const now = this.now();
    this.append(sampleOf(book, now));
    for (const [price, amount, side, dated] of trades) {
      const at = Math.abs(dated - now) < DATE_TOLERANCE_SECONDS ? Math.min(dated, now) : now;
      this.dots.splice(indexAt(this.dots, at) + 1, 0, { time: at, price, amount, side });
    }
    if (this.dots.length > MAX_DOTS) this.dots.splice(0, MAX_DOTS / 10);
  }

  /** The live stream has stopped, so its last book no longer holds. */
  interrupt(): void {
    if (this.skew !== undefined) this.append({ time: this.now(), bids: [], asks: [], staleText: NOT_RECEIVING });
  }

  fillBooks(past: readonly DepthSample[]): void {
    const end = past.at(-1)?.time;
    if (end === undefined) return;
    const fresh = past.map((book) => sampleOf(book, book.time));
    // After the last sample from history, the sample that applied there before applies again.
    const resumed = this.samples[indexAt(this.samples, end + 0.001)] ?? { bids: [], asks: [] };
    this.samples = overlay(this.samples, [...fresh, { ...resumed, time: end + 0.001 }]);
  }

  fillTrades(trades: readonly Trade[]): void {
    const dots = trades.map(([price, amount, side, time]) => ({ time, price, amount, side }));
    dots.sort((a, b) => a.time - b.time);
    this.dots = overlay(this.dots, dots);
  }

  private append(sample: Sample): void {
    this.samples.length = indexAt(this.samples, sample.time) + 1;
    if (this.samples.push(sample) <= MAX_SAMPLES) return;
    // Thins out the older half, but keeps both edges of every stale stretch.
    this.samples = this.samples.filter(
      ({ staleText }, at, all) => at % 2 === 0 || at > MAX_SAMPLES / 2 || staleText !== all[at - 1].staleText,
    );
    this.samples.splice(0, this.samples.length - 0.9 * MAX_SAMPLES);
  }
}
