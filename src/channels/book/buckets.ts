import { bestOf, emptyLevels, forEachDifference, type Levels, type SortedSide } from "../../market/book/levels.js";
import { ceilToMultiple, ExactSum, type Sum } from "../../market/decimal.js";

/** One side summed into price buckets, kept up to date from the side's changes alone. */
export class Buckets implements SortedSide {
  private seen: Levels = emptyLevels();
  readonly levels: Levels = emptyLevels();

  constructor(private readonly width: number) {}

  best(depth: number): Sum[] {
    return bestOf(this.levels, depth);
  }

  /** Brings the buckets up to date with the side. */
  of({ levels }: SortedSide): this {
    forEachDifference(this.seen, levels, (rank, old, now) => {
      // Rounding a rank up rounds a bid down and an ask up.
      const bucket = ceilToMultiple(rank, this.width);
      const held = this.levels.get(bucket) ?? 0;
      const amount = new ExactSum().add(held).add(old, -1).add(now).value;
      if (amount === 0) this.levels.delete(bucket);
      else this.levels.set(bucket, amount);
    });
    this.seen = levels.clone();
    return this;
  }
}
