import { plus, type Sum } from "../decimal.js";
import { isTradingAt, marketDay, type TradingHours } from "../instruments/instrument.js";

/** Brokers count in 32 bits. */
const WRAP = 2 ** 32;
const MAX_RISE_OVER_WRAP = 2 ** 28;
/** A rise beyond this that also doubles the day's volume waits for a second reading. */
const SPIKE = 10_000;
/** A spike that is only repeated is believed after this long. */
const SPIKE_SECONDS = 2;
/** The most that one source is taken to lag another. */
export const MAX_LAG_SECONDS = 60;

/** One source's latest tick: its last trade, and the day's running volume. */
export interface Reading {
  price: number | null;
  amount: Sum | null;
  time: number | null;
  volume: number | null;
  /** From the latest tick that had one. Some sources mix ticks with and without. */
  knownVolume: number | null;
}

export const noReading = (): Reading => ({ price: null, amount: null, time: null, volume: null, knownVolume: null });

/** Turns readings of the day's volume, from whichever source, into rises that each count once. */
export class RunningVolume {
  /** The volume that has been counted up to; null before the first reading. */
  total: number | null = null;
  /** The date of the reading that set `total`, the clock's time then, and its source. */
  private time = -Infinity;
  private heardAt = 0;
  private reader: object | undefined;
  /** Readings that the next may confirm: one below `total`, and one far above. */
  private fall: number | undefined;
  private spike: number | undefined;
  private spikeAt = 0;
  /** The total before the count last started again, which a source may still carry. */
  private former: number | undefined;

  get hasSpike(): boolean {
    return this.spike !== undefined;
  }

  /** How far the reading is above what has been counted; negative if it is below. */
  lead(volume: number): number {
    return this.total === null ? 0 : plus(this.unwrapped(volume), this.total, -1);
  }

  /** The amount newly traded, which is 0 unless the reading is a rise that can be believed. */
  read(reader: object, volume: number, amount: Sum | null, time: number, now: number, hours?: TradingHours): number {
    const { total, fall, spike } = this;
    if (total === null) return this.count(reader, volume, volume, time, now);
    if (volume === 0 && total > 0) return 0;
    const isNewDay = marketDay(time, hours) > marketDay(this.time, hours);
    const hasRestarted = isNewDay && this.isFreshCount(total, volume, amount, time, now, hours);
    const [from, to] = hasRestarted ? [0, volume] : [total, this.unwrapped(volume)];
    this.fall = this.spike = undefined;

    if (to < from) {
      // A lower volume with an earlier date is only late. So is another source's, for as long as it may lag.
      if (time <= this.time) return 0;
      this.fall = Math.min(fall ?? to, to);
      if (to === this.fall || (reader !== this.reader && time - this.time <= MAX_LAG_SECONDS)) return 0;
      this.former = total;
      return this.count(reader, this.fall, to, time, now);
    }
    if (to - total > Math.max(total, SPIKE) && to - from !== amount) {
      const hasStood = to === spike && to !== this.former && now - this.spikeAt >= SPIKE_SECONDS;
      if (!hasStood && !(spike !== undefined && to > spike && to < 2 * spike)) {
        if (to !== spike) this.spikeAt = now;
        this.spike = to;
        return 0;
      }
    }
    if (hasRestarted) this.former = total;
    if (to > from) return this.count(reader, from, to, time, now);
    this.reader = reader;
    return 0;
  }

  /** For a trade that was reported by itself, so that a later reading does not count it again. */
  include(amount: Sum): void {
    if (this.total !== null) this.total = plus(this.total, Number(amount));
  }

  /** On a new date. The date alone proves nothing: it may be wrong, and a morning's ticks may carry the old volume. */
  private isFreshCount(
    total: number,
    volume: number,
    amount: Sum | null,
    time: number,
    now: number,
    hours: TradingHours | undefined,
  ): boolean {
    if (volume === amount) return true;
    if (volume === total) return false;
    if (volume < total / 2 || volume > total * 2) return hours !== undefined || this.lead(volume) < 0;
    return hours !== undefined && marketDay(now, hours) > marketDay(this.heardAt, hours) && isTradingAt(time, hours);
  }

  private unwrapped(volume: number): number {
    const gap = (this.total ?? 0) - volume;
    if (gap < WRAP / 2) return volume;
    const wrapped = Math.round(gap / WRAP) * WRAP;
    return Math.abs(wrapped - gap) < MAX_RISE_OVER_WRAP ? volume + wrapped : volume;
  }

  private count(reader: object, from: number, to: number, time: number, now: number): number {
    this.total = to;
    this.time = time;
    this.heardAt = now;
    this.reader = reader;
    this.fall = undefined;
    return plus(to, from, -1);
  }
}
