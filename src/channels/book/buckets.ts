import { ceilToMultiple, ExactSum } from "../../market/decimal.js";
import { emptyLevels, forEachDifference, type Levels } from "../../market/levels.js";

/** One side summed into price buckets, kept up to date from the side's changes alone. */
export class Buckets {
  private seen: Levels = emptyLevels();
  private readonly buckets: Levels = emptyLevels();

  constructor(private readonly width: number) {}

  of(levels: Levels): Levels {
    forEachDifference(this.seen, levels, (rank, old, now) => {
      // Rounding a rank up rounds a bid down and an ask up.
      const bucket = ceilToMultiple(rank, this.width);
      const held = this.buckets.get(bucket) ?? 0;
      const amount = new ExactSum().add(held).add(old, -1).add(now).value;
      if (amount === 0) this.buckets.delete(bucket);
      else this.buckets.set(bucket, amount);
    });
    this.seen = levels.clone();
    return this.buckets;
  }
}
