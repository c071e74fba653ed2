import { type Clock, unixSeconds } from "../../runtime/clock.js";
import type { Sum } from "../decimal.js";
import type { Instrument } from "../instruments/instrument.js";
import { Candles } from "./candles/candles.js";
import type { Quote } from "./quote.js";
import { RecentTrades } from "./recent-trades.js";
import { MAX_LAG_SECONDS, noReading, type Reading, RunningVolume } from "./running-volume.js";
import { REMEMBERED_TRADES, SeenTrades } from "./seen-trades.js";
import { Timeline } from "./timeline.js";
import type { Trade } from "./trade.js";

/** This many ticks in a row that are news, yet dated long before the newest, show that the newest was misdated. */
const LASTING_TICKS = 3;
/** A rise of up to this share of the day's volume continues today's count, whatever its date. */
const SMALL_RISE = 0.01;

/** One source's view of the instrument. */
export interface Reporter {
  readonly source: { readonly keepsOwnTime?: boolean };
  readonly quote: Quote;
  readonly reading: Reading;
}

interface TapeOwner {
  readonly instrument: Instrument;
  readonly feeds: readonly Reporter[];
  /** The one whose reports count now. */
  readonly quoteFeed: Reporter;
  traded(trade: Trade): void;
  priced(time: number, price: number, amount: Sum): void;
}

/**
 * One instrument's trades, running volume, last price and candles, whichever source is serving. Every source reports
 * here. The serving one moves the tape, and its quote shows the result. A spare's reports wait until it takes over.
 */
export class Tape {
  /** Made at the first price. */
  candles: Candles | undefined;
  /** Made at the first trade. */
  recentTrades: RecentTrades | undefined;
  private readonly timeline = new Timeline();
  private readonly last: Pick<Reading, "price" | "amount" | "time"> = { price: null, amount: null, time: null };
  private volume = new RunningVolume();
  private serving: Reporter | undefined;
  /** Made when a repeat becomes possible. */
  private seen: SeenTrades | undefined;
  /** Each spare's latest trades. */
  private waiting: Map<Reporter, Trade[]> | undefined;
  /** Trades before this date are history, which is not sent on. Undefined until trades are first reported. */
  private since: number | undefined;
  private backdatedTicks = 0;

  constructor(
    private readonly owner: TapeOwner,
    private readonly clock: Pick<Clock, "now">,
  ) {}

  /** A tick with the last trade and perhaps the day's running volume, each rise in which is a trade. */
  tick(from: Reporter, price: number, amount: Sum | null, time: number | null, volume: number | null): void {
    const { reading } = from;
    const isServing = this.isServing(from);
    const isRepeat =
      price === reading.price && time === reading.time && volume === reading.volume && amount === reading.amount;
    if (isRepeat && !this.volume.hasSpike) return;
    reading.price = price;
    reading.amount = amount;
    reading.time = time;
    reading.volume = volume;
    reading.knownVolume = volume ?? reading.knownVolume;
    if (isServing) this.read(from);
  }

  trade(from: Reporter, trade: Trade): void {
    if (!this.isServing(from)) {
      this.keep(from, [trade]);
      return;
    }
    if (trade.id !== undefined || this.owner.feeds.length > 1) this.remember();
    if (!this.seen?.isRepeat(trade, from)) this.count(from, trade, from, true);
  }

  /** The first snapshot is history. A later one brings the trades that were missed. */
  pastTrades(from: Reporter, trades: Trade[]): void {
    const inOrder = trades.toSorted((a, b) => a.time - b.time || Number(a.id) - Number(b.id) || 0);
    if (this.isServing(from)) {
      this.catchUp(from, inOrder, inOrder);
      return;
    }
    // The snapshot tells again what this spare has reported since the snapshot's first trade.
    const start = inOrder[0]?.time ?? Infinity;
    this.waiting?.set(from, this.waiting.get(from)?.filter(({ time }) => time < start) ?? []);
    this.keep(from, inOrder);
  }

  /** Adds to the candles alone. */
  price(from: Reporter, price: number, amount: Sum, time: number): void {
    if (this.isServing(from)) this.chart(price, amount, time);
  }

  /** Hands the tape to the source that serves now, which brings whatever the one before had not. */
  follow(): void {
    const next = this.owner.quoteFeed;
    if (next === this.serving) return;
    this.serving = next;
    if (this.last.price !== null) this.showLast(next);
    if (next.reading.knownVolume !== null) next.quote.volume = this.volume.total;
    this.read(next);
    const trades = this.waiting?.get(next);
    if (!trades) return;
    this.waiting?.delete(next);
    // Sources that have no trade in common may date the same trades differently.
    const isComparable = trades.some((trade) => this.seen?.has(trade));
    const after = isComparable ? -Infinity : this.timeline.newest + 1;
    this.catchUp(
      next,
      trades.filter(({ time }) => time > after),
      next,
    );
  }

  /** The source has let go. If no other follows the volume, what trades from now on is not one trade to come. */
  leave(from: Reporter): void {
    Object.assign(from.reading, noReading());
    this.waiting?.delete(from);
    if (this.owner.feeds.every(({ reading }) => reading.knownVolume === null)) this.volume = new RunningVolume();
  }

  private isServing(from: Reporter): boolean {
    this.follow();
    return from === this.serving;
  }

  private read(from: Reporter): void {
    const { timeline, last } = this;
    const { price, amount, time: dated, volume } = from.reading;
    if (price === null) return;
    if (dated === null) {
      this.setLast(from, price, amount, null);
      return;
    }
    const now = unixSeconds(this.clock.now());
    const lead = volume === null ? 0 : this.volume.lead(volume);
    let isMisdated = this.isAhead(from, dated, now);
    if (!isMisdated && timeline.lateness(dated) > MAX_LAG_SECONDS) {
      const isNews = volume === null || this.volume.total === null || lead > 0;
      if (isNews && ++this.backdatedTicks >= LASTING_TICKS) timeline.moveTo(dated, now);
      else if (lead > 0 && lead <= (this.volume.total ?? 0) * SMALL_RISE) isMisdated = true;
      else return;
    } else this.backdatedTicks = 0;

    const time = isMisdated ? timeline.guess(now) : dated;
    const isFirst = volume !== null && this.volume.total === null;
    const rise = volume === null ? 0 : this.volume.read(from, volume, amount, time, now, this.owner.instrument.hours);
    if (volume !== null) from.quote.volume = this.volume.total;
    // A source that lags is telling what the tape has had already.
    if (rise === 0 && lead < 0 && time <= timeline.newest) return;
    const isNews = price !== last.price || time !== last.time;
    if (timeline.lateness(time) === 0) {
      if (!isMisdated) timeline.moveTo(time, now);
      this.setLast(from, price, amount, time);
    }
    if (rise > 0) this.print({ price, amount: rise, side: null, time });
    else if (isNews) this.chart(price, isFirst ? (amount ?? 0) : 0, time);
  }

  private catchUp(from: Reporter, trades: Trade[], carrier: object): void {
    const seen = this.remember();
    const { forgottenUntil } = seen;
    const since = this.since ?? Infinity;
    const { newest } = this.timeline;
    // Repeats are found first, as counting a trade pushes an old one out of memory.
    const isKnown = trades.map((trade) => seen.isRepeat(trade, carrier));
    let reached = -Infinity;
    for (const [index, trade] of trades.entries()) {
      // A trade that follows a recent one is recent too, whatever its date.
      const time = Math.max(reached, trade.time);
      if (time <= newest) reached = time;
      if (isKnown[index] || time <= forgottenUntil || (trade.id !== undefined && seen.isRepeat(trade, carrier)))
        continue;
      this.count(from, trade, carrier, time >= since);
    }
    this.since ??= -Infinity;
  }

  private count(from: Reporter, trade: Trade, carrier: object, isNew: boolean): void {
    const { price, amount } = trade;
    const now = unixSeconds(this.clock.now());
    const isMisdated = this.isAhead(from, trade.time, now);
    const time = isMisdated ? this.timeline.guess(now) : trade.time;
    this.since ??= time;
    this.seen?.add(trade, time, carrier);
    if (this.timeline.lateness(time) === 0) {
      if (!isMisdated) this.timeline.moveTo(time, now);
      this.setLast(from, price, amount, time);
    }
    if (isNew) {
      this.volume.include(amount);
      this.print(isMisdated ? { ...trade, time } : trade);
    } else this.chart(price, amount, time);
  }

  private isAhead(from: Reporter, time: number, now: number): boolean {
    return !from.source.keepsOwnTime && this.timeline.isAhead(time, now);
  }

  private remember(): SeenTrades {
    this.seen ??= new SeenTrades(this.since === undefined ? -Infinity : this.timeline.newest);
    return this.seen;
  }

  private keep(from: Reporter, trades: Trade[]): void {
    this.waiting ??= new Map();
    const kept = this.waiting.get(from) ?? [];
    for (const trade of trades) if (kept.push(trade) > REMEMBERED_TRADES) kept.shift();
    this.waiting.set(from, kept);
  }

  private setLast(from: Reporter, price: number, amount: Sum | null, time: number | null): void {
    const { last } = this;
    last.price = price;
    last.amount = amount;
    last.time = time;
    this.showLast(from);
  }

  private showLast({ quote }: Reporter): void {
    quote.lastPrice = this.last.price;
    quote.lastAmount = this.last.amount;
    quote.lastTime = this.last.time;
  }

  private print(trade: Trade): void {
    this.recentTrades ??= new RecentTrades();
    this.recentTrades.add(trade);
    this.owner.traded(trade);
    this.chart(trade.price, trade.amount, trade.time);
  }

  private chart(price: number, amount: Sum, time: number): void {
    this.candles ??= new Candles();
    this.candles.add(price, amount, time, this.owner.instrument.hours);
    this.owner.priced(time, price, amount);
  }
}
