import type { Print } from "../../market/contracts/bar-archive.js";
import { longAmount } from "../../market/decimal.js";
import { TradeDeduplicator } from "../../market/tape/trade-deduplicator.js";

/** The most prints of one time that are stored. With more, every print of that time is taken as counted. */
const MAX_PRINTS = 256;

/** How far the stored bars have counted: every print before `time`, and of that very time those listed. */
export interface Watermark {
  time: number;
  /** Each is a price and an amount, with a space between. */
  prints: string[];
}

export const emptyWatermark = (): Watermark => ({ time: 0, prints: [] });

export function advance(watermark: Watermark, { time, price, amount }: Print): void {
  if (time > watermark.time) Object.assign(watermark, { time, prints: [] });
  if (time === watermark.time && watermark.prints.length < MAX_PRINTS) watermark.prints.push(`${price} ${amount}`);
}

/** The prints that the stored bars have not counted. `earlier` holds their writer's earlier prints of the same time. */
export function uncounted({ time, prints: stored }: Watermark, earlier: Print[], prints: Print[]): Print[] {
  if (prints.every((print) => print.time > time)) return prints;
  const counted = TradeDeduplicator.of(
    stored
      .map((text) => text.split(" "))
      .map(([price, amount]) => ({ time, price: Number(price), amount: longAmount(amount) ?? Number(amount) })),
  );
  const isCounted = (print: Print) =>
    print.isRestated || stored.length >= MAX_PRINTS || counted.isRepeat(print, prints);
  earlier.forEach(isCounted);
  return prints.filter((print) => (print.time === time ? !isCounted(print) : print.time > time));
}
