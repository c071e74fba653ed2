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

const SIDES = [BID, ASK] as const;
/** Large orders that rest on each side. */
const WALLS = 3;
/** The farthest that a wall is placed from the fair price, in ticks. */
const WALL_REACH = 36;

/**
 * Orders arriving, leaving and trading around a wandering fair price, all in whole ticks and lots. A few walls rest for
 * minutes, and hold the price back until they are filled or cancelled.
 */
export class RandomMarket {
  private readonly sides = { [BID]: new Map<number, number>(), [ASK]: new Map<number, number>() };
  /** For the price of each wall, the steps until it is cancelled. Its amount is in `sides`. */
  private readonly walls = { [BID]: new Map<number, number>(), [ASK]: new Map<number, number>() };
  private fair: number;

  constructor(
    readonly opening: number,
    readonly typicalLots: number,
    private readonly depth: number,
    private readonly random: () => number,
  ) {
    this.fair = opening + 0.5;
    this.step();
  }

  /** Best first. */
  rows(side: Side): Row[] {
    return Array.from(this.prices(side), (ticks) => [ticks, this.sides[side].get(ticks) ?? 0]);
  }

  /** Best first. A typed array sorts several times faster than rows do. */
  private prices(side: Side): Int32Array {
    const rising = new Int32Array([...this.sides[side].keys()]).sort();
    return side === ASK ? rising : rising.reverse();
  }

  /** Advances the market by some steps. Many at once are coarser, and much cheaper, than one at a time. */
  step(steps = 1): Fill[] {
    this.fair += (this.random() - 0.5) * 0.9 * Math.sqrt(steps) + ((this.opening - this.fair) * steps) / 5000;
    const wallFills = SIDES.flatMap((side) => this.hitWall(side));
    const fills = SIDES.flatMap((side) => {
      const fills = this.trade(side, steps);
      this.renewWalls(side, steps);
      this.quote(side, steps);
      return fills;
    });
    return [...fills, ...wallFills];
  }

  /** Partly fills a wall that the fair price has passed, and moves the price back. `trade` fills a wall's last lots. */
  private hitWall(side: Side): Fill[] {
    const ticks = side * Math.min(...[...this.walls[side].keys()].map((wall) => wall * side));
    if ((ticks - this.fair) * side > 0) return [];
    const [resting, lots] = [this.sides[side].get(ticks) ?? 0, this.lots(3)];
    if (lots >= resting) return [];
    this.sides[side].set(ticks, resting - lots);
    this.fair = ticks - side / 2;
    return [{ ticks, lots, side: side === ASK ? "buy" : "sell" }];
  }

  private renewWalls(side: Side, steps: number): void {
    const [walls, levels] = [this.walls[side], this.sides[side]];
    for (const [ticks, stepsLeft] of walls) {
      if (stepsLeft <= 0) levels.delete(ticks);
      if (levels.has(ticks)) walls.set(ticks, stepsLeft - steps);
      else walls.delete(ticks);
    }
    while (walls.size < WALLS) {
      const ticks = this.nearest(side) + side * Math.floor(4 + this.random() * Math.min(WALL_REACH, this.depth * 0.6));
      walls.set(ticks, 600 + this.random() * 3000);
      levels.set(ticks, Math.ceil(this.typicalLots * (14 + this.random() * 26)));
    }
  }

  /** The best price at which an order can rest. */
  private nearest(side: Side): number {
    return side === ASK ? Math.floor(this.fair) + 1 : Math.ceil(this.fair) - 1;
  }

  /**
   * Fills the orders that the fair price has passed, so the book never crosses. Sometimes it also trades at the best
   * price.
   */
  private trade(side: Side, steps: number): Fill[] {
    const fills: Fill[] = [];
    for (const ticks of this.prices(side)) {
      const resting = this.sides[side].get(ticks) ?? 0;
      const isPassed = (ticks - this.fair) * side <= 0;
      if (!isPassed && this.random() > 0.12 * steps) break;
      const lots = isPassed ? resting : Math.min(resting, this.lots(0.3));
      fills.push({ ticks, lots, side: side === ASK ? "buy" : "sell" });
      if (lots === resting) this.sides[side].delete(ticks);
      else this.sides[side].set(ticks, resting - lots);
      if (!isPassed) break;
    }
    return fills;
  }

  private quote(side: Side, steps: number): void {
    const [levels, walls, nearest] = [this.sides[side], this.walls[side], this.nearest(side)];
    const place = (distance: number) => {
      const ticks = nearest + side * distance;
      if (!walls.has(ticks)) levels.set(ticks, this.lots(1 + Math.sqrt(distance) / 3));
    };
    const nearby = () => Math.floor(this.random() ** 3 * this.depth);
    for (let step = 0; step < steps; step++) {
      const cancelled = nearest + side * nearby();
      if (this.random() < 0.5 && !walls.has(cancelled)) levels.delete(cancelled);
      place(nearby());
    }
    while (levels.size < this.depth) place(Math.floor(this.random() * this.depth * 1.3));
    for (const ticks of this.prices(side).subarray(this.depth)) levels.delete(ticks);
  }

  private lots(scale: number): number {
    return Math.ceil(-Math.log(this.random()) * this.typicalLots * scale);
  }
}
