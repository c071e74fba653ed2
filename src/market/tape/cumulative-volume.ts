import { type Decimal, plus } from "../decimal.js";
import { isTradingAt, marketDay, type TradingHours } from "../instruments/instrument.js";

/** Some upstreams send the volume in 32 bits, so it wraps round to 0 here. */
const WRAP = 2 ** 32;
/** A fall is read as a wrap only if the volume then changes by less than this. */
const MAX_RISE_OVER_WRAP = 2 ** 28;
/** A spike is a rise of more than this that also more than doubles the volume. It needs confirming. */
const SPIKE = 10_000;
/** A spike is confirmed by a further rise, or by being repeated for this long. */
const SPIKE_SECONDS = 2;
/** The most that one source is taken to lag another. */
export const MAX_LAG_SECONDS = 60;

/** One source's latest tick: its last trade, and the day's running volume. */
export interface Tick {
  price: number | null;
  amount: Decimal | null;
  time: number | null;
  volume: number | null;
  /** From the latest tick that had one. Some sources mix ticks with and without. */
  knownVolume: number | null;
}

export const noTick = (): Tick => ({ price: null, amount: null, time: null, volume: null, knownVolume: null });

/**
 * Infers traded amounts from the rises in a day's cumulative volume. Each rise counts once, whichever source reports
 * it.
 */
export class CumulativeVolume {
  /** The volume that has been counted up to; null before the first reading. */
  total: number | null = null;
  /** Of the reading that set `total`: its own time, our clock's time when it came, and its source. */
  private time = -Infinity;
  private receivedAt = 0;
  private reader: object | undefined;
  /** Doubtful volumes that a later reading may confirm: `fall` is below `total`, and `spike` far above. */
  private fall: number | undefined;
  private spike: number | undefined;
  private spikeAt = 0;
  /** The total before the count last restarted. A source may still send it, which is no real spike. */
  private totalBeforeRestart: number | undefined;
  /** When a fall was last taken for a restart, by the reading's own time. */
  private fellAt = -Infinity;

  get hasSpike(): boolean {
    return this.spike !== undefined;
  }

  /** How far the reading is above what has been counted; negative if it is below. */
  lead(volume: number): number {
    return this.total === null ? 0 : plus(this.unwrapped(volume), this.total, -1);
  }

  /**
   * Takes a reading and returns the amount newly traded: 0 unless it is a believable rise. `amount` is the last
   * trade's, `time` the reading's own and `now` our clock's, both in Unix seconds.
   */
  read(
    reader: object,
    volume: number,
    amount: Decimal | null,
    time: number,
    now: number,
    hours?: TradingHours,
  ): number {
    const { total, fall, spike } = this;
    if (total === null) return this.count(reader, volume, volume, time, now);
    if (volume === 0 && total > 0) return 0;
    const isNewDay = marketDay(time, hours) > marketDay(this.time, hours);
    const hasRestarted = isNewDay && this.isFreshCount(total, volume, amount, time, now, hours);
    const [from, to] = hasRestarted ? [0, volume] : [this.baseline(total, volume, time), this.unwrapped(volume)];
    this.fall = this.spike = undefined;

    if (to < from) {
      // A lower volume that is not dated later is just a late tick.
      if (time <= this.time) return 0;
      this.fall = Math.min(fall ?? to, to);
      // The count has restarted only if the volume rises again from its low point.
      const isAtLowPoint = to === this.fall;
      const mayBeLaggingSource = reader !== this.reader && time - this.time <= MAX_LAG_SECONDS;
      if (isAtLowPoint || mayBeLaggingSource) return 0;
      this.totalBeforeRestart = total;
      this.fellAt = time;
      return this.count(reader, this.fall, to, time, now);
    }
    // A rise that equals the last trade's amount is explained by that trade, however large.
    const isSpike = to - Math.max(from, total) > Math.max(from, total, SPIKE) && to - from !== amount;
    if (isSpike) {
      const hasPersisted = to === spike && to !== this.totalBeforeRestart && now - this.spikeAt >= SPIKE_SECONDS;
      const hasRisenFurther = spike !== undefined && to > spike && to < 2 * spike;
      if (!hasPersisted && !hasRisenFurther) {
        if (to !== spike) this.spikeAt = now;
        this.spike = to;
        return 0;
      }
    }
    if (hasRestarted) this.totalBeforeRestart = total;
    if (to > from) return this.count(reader, from, to, time, now);
    this.reader = reader;
    return 0;
  }

  /** The volume to measure a rise from. If the volume soon passes its level before a fall, that fall was a glitch. */
  private baseline(total: number, volume: number, time: number): number {
    const { totalBeforeRestart: before = Infinity } = this;
    return volume > before && total < before && time - this.fellAt <= MAX_LAG_SECONDS ? before : total;
  }

  /** Adds a trade that was reported individually, so that a later reading does not count it again. */
  include(amount: Decimal): void {
    if (this.total !== null) this.total = plus(this.total, Number(amount));
  }

  /**
   * Whether a reading with a new date counts from zero again. The date alone proves nothing: it may be wrong, and a
   * morning's first ticks may carry yesterday's volume.
   */
  private isFreshCount(
    total: number,
    volume: number,
    amount: Decimal | null,
    time: number,
    now: number,
    hours: TradingHours | undefined,
  ): boolean {
    if (volume === amount) return true;
    if (volume === total) return false;
    const isFarFromTotal = volume < total / 2 || volume > total * 2;
    if (isFarFromTotal) return hours !== undefined || this.lead(volume) < 0;
    // A similar volume is a new count only if our clock agrees that the day has changed, and the market is open.
    return hours !== undefined && marketDay(now, hours) > marketDay(this.receivedAt, hours) && isTradingAt(time, hours);
  }

  /** The volume with its 32-bit wraps added back. */
  private unwrapped(volume: number): number {
    const gap = (this.total ?? 0) - volume;
    if (gap < WRAP / 2) return volume;
    const wrapped = Math.round(gap / WRAP) * WRAP;
    return Math.abs(wrapped - gap) < MAX_RISE_OVER_WRAP ? volume + wrapped : volume;
  }

  private count(reader: object, from: number, to: number, time: number, now: number): number {
    this.total = to;
    this.time = time;
    this.receivedAt = now;
    this.reader = reader;
    this.fall = undefined;
    return plus(to, from, -1);
  }
}
