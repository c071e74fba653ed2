import { ASK, BID, type Side } from "../../market/book/levels.js";

/** A seeded generator of numbers from 0 up to 1. */
export function seededRandom(seed: number): () => number {
  const modulus = 2 ** 31 - 1;
  let state = (((seed % (modulus - 1)) + 1) * 48_271) % modulus;
  return () => {
    state = (state * 48_271) % modulus;
    return state / modulus;
  };
}

export interface Fill {
  ticks: number;
  lots: number;
  side: "buy" | "sell";
}

export type Row = [ticks: number, lots: number];

/** Orders arriving, leaving and trading around a wandering fair price, all in whole ticks and lots. */
export class RandomMarket {
  private readonly sides = { [BID]: new Map<number, number>(), [ASK]: new Map<number, number>() };
  private fair: number;

  constructor(
    private readonly opening: number,
    private readonly typicalLots: number,
    private readonly depth: number,
    private readonly random: () => number,
  ) {
    this.fair = opening + 0.5;
    this.step();
  }

  /** Best first. */
  rows(side: Side): Row[] {
    return [...this.sides[side]].sort(([a], [b]) => (a - b) * side);
  }

  step(): Fill[] {
    this.fair += (this.random() - 0.5) * 0.9 + (this.opening - this.fair) / 5000;
    return ([BID, ASK] as const).flatMap((side) => {
      const fills = this.trade(side);
      this.quote(side);
      return fills;
    });
  }

  /**
   * Fills the orders that the fair price has passed, so the book never crosses. Sometimes it also trades at the best
   * price.
   */
  private trade(side: Side): Fill[] {
    const fills: Fill[] = [];
    for (const [ticks, resting] of this.rows(side)) {
      const isPassed = (ticks - this.fair) * side <= 0;
      if (!isPassed && this.random() > 0.12) break;
      const lots = isPassed ? resting : Math.min(resting, this.lots(0.3));
      fills.push({ ticks, lots, side: side === ASK ? "buy" : "sell" });
      if (lots === resting) this.sides[side].delete(ticks);
      else this.sides[side].set(ticks, resting - lots);
      if (!isPassed) break;
    }
    return fills;
  }

  private quote(side: Side): void {
    const levels = this.sides[side];
    const nearest = side === ASK ? Math.floor(this.fair) + 1 : Math.ceil(this.fair) - 1;
    const place = (distance: number) => levels.set(nearest + side * distance, this.lots(1 + Math.sqrt(distance) / 3));
    const nearby = () => Math.floor(this.random() ** 3 * this.depth);
    if (this.random() < 0.5) levels.delete(nearest + side * nearby());
    place(nearby());
    while (levels.size < this.depth) place(Math.floor(this.random() * this.depth * 1.3));
    for (const [ticks] of this.rows(side).slice(this.depth)) levels.delete(ticks);
  }

  private lots(scale: number): number {
    return Math.ceil(-Math.log(this.random()) * this.typicalLots * scale);
  }
}
