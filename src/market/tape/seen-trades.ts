import type { Trade } from "./trade.js";

/** Several times what a venue's snapshot of past trades holds. */
export const REMEMBERED_TRADES = 256;

interface Seen {
  trade: Trade;
  /** The date that the tape gave it. */
  time: number;
  /** The live stream or the snapshot that last delivered it. */
  carrier: object;
}

export const isSameTrade = (a: Trade, b: Trade): boolean =>
  a.id !== undefined && b.id !== undefined
    ? a.id === b.id
    : a.time === b.time && a.price === b.price && a.amount === b.amount;

/** Remembers the latest counted trades, so that one delivered again is not counted twice. */
export class SeenTrades {
  private readonly seen: Seen[] = [];

  constructor(
    /** Trades up to this date may have been counted and forgotten. */
    public forgottenUntil: number,
  ) {}

  has(trade: Trade): boolean {
    return this.seen.some((seen) => isSameTrade(seen.trade, trade));
  }

  /**
   * Whether the trade was counted before. Without ids, equal trades from one carrier are separate trades, so a
   * remembered trade matches only once for each other carrier.
   */
  isRepeat(trade: Trade, carrier: object): boolean {
    const known = this.seen.find(
      (seen) =>
        isSameTrade(seen.trade, trade) &&
        (seen.carrier !== carrier || (trade.id !== undefined && trade.id === seen.trade.id)),
    );
    if (known) known.carrier = carrier;
    return known !== undefined;
  }

  add(trade: Trade, time: number, carrier: object): void {
    if (this.seen.push({ trade, time, carrier }) <= REMEMBERED_TRADES) return;
    this.forgottenUntil = Math.max(this.forgottenUntil, this.seen.shift()?.time ?? -Infinity);
  }
}
