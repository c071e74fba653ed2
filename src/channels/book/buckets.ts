import { LevelTree } from "../../market/book/level-tree.js";
import { differences, type SortedSide } from "../../market/book/levels.js";
import { ceilToMultiple, type Decimal, ExactSum } from "../../market/decimal.js";
import { ApiError } from "../../market/errors.js";
import type { Listing } from "../../market/listing.js";

/** Up to this many levels are summed afresh at each change, which is cheaper than finding what changed. */
const FEW_LEVELS = 64;

/**
 * The best part of one side, summed into price buckets. It reads only as many levels as the buckets asked for need,
 * and then keeps those up to date from the side's changes. `best` and `frozen` throw an ApiError if a bucket that they
 * would give has a price of over 15 significant digits, which no number holds exactly.
 */
export class Buckets implements SortedSide {
  private buckets = new LevelTree();
  private frozenBuckets: LevelTree | undefined;
  /** The side as the buckets show it. */
  private levels = new LevelTree();
  /** The buckets hold every level up to this rank, and none beyond. */
  private reach = -Infinity;
  private levelsHeld = 0;
  private mostAsked = 0;

  constructor(private readonly width: number) {}

  /** Moves to the side as it is now. */
  of(side: SortedSide): this {
    const [before, after] = [this.levels, side.frozen()];
    if (before === after) return this;
    this.levels = after;
    // As the market moves, buckets pile up beyond the depth that anybody shows. Too many are dropped and summed afresh.
    const isOvergrown = this.buckets.size > 2 * this.mostAsked + FEW_LEVELS;
    const changes = this.levelsHeld <= FEW_LEVELS || isOvergrown ? undefined : differences(before, after);
    if (changes) this.apply(changes);
    else this.clear();
    return this;
  }

  best(depth: number): Decimal[] {
    this.extendTo(depth);
    return this.buckets.best(depth);
  }

  frozen(): LevelTree {
    this.extendTo(Infinity);
    this.frozenBuckets ??= this.buckets.clone();
    return this.frozenBuckets;
  }

  private clear(): void {
    this.buckets = new LevelTree();
    this.frozenBuckets = undefined;
    this.reach = -Infinity;
    this.levelsHeld = 0;
  }

  private apply(changes: readonly Decimal[]): void {
    for (let at = 0; at < changes.length && (changes[at] as number) <= this.reach; ) {
      const bucket = this.bucketOf(changes[at] as number);
      if (typeof bucket === "string") {
        // This bucket's price is too long to hold. Summing afresh refuses only the channels that are deep enough to show it.
        this.clear();
        return;
      }
      const sum = new ExactSum().add(this.buckets.get(bucket));
      for (; at < changes.length && (changes[at] as number) <= bucket; at += 3) {
        sum.add(changes[at + 1], -1).add(changes[at + 2]);
        this.levelsHeld += Number(changes[at + 1] === 0) - Number(changes[at + 2] === 0);
      }
      this.set(bucket, sum.value);
    }
  }

  private extendTo(depth: number): void {
    this.mostAsked = Math.max(this.mostAsked, depth);
    const { reach: from, buckets } = this;
    if (buckets.size >= depth || from === Infinity) return;
    let bucket = from;
    let sum: ExactSum | undefined;
    let isCutShort = false;
    this.levels.forEachAfter(from, (rank, amount) => {
      if (rank > bucket) {
        if (sum) this.set(bucket, sum.value);
        isCutShort = buckets.size >= depth;
        if (isCutShort) return false;
        bucket = this.exactBucketOf(rank);
        sum = new ExactSum();
      }
      sum?.add(amount);
      this.levelsHeld++;
      return true;
    });
    if (sum && !isCutShort) this.set(bucket, sum.value);
    this.reach = isCutShort ? bucket : Infinity;
  }

  /** Rounding a rank up rounds a bid down and an ask up. */
  private bucketOf(rank: number): Decimal {
    return ceilToMultiple(rank, this.width);
  }

  private exactBucketOf(rank: number): number {
    const bucket = this.bucketOf(rank);
    if (typeof bucket === "number") return bucket;
    this.clear();
    throw new ApiError(
      "invalid_request",
      `In buckets of ${this.width}, a price of this book would have over 15 significant digits. Choose a rounder grouping.`,
    );
  }

  private set(bucket: number, amount: Decimal): void {
    this.frozenBuckets = undefined;
    this.buckets.set(bucket, amount);
  }
}

/** Both sides of one instrument in buckets of one width, shared by all the channels that show them. */
export class Grouping {
  private static readonly byListing = new WeakMap<Listing, Map<number, Grouping>>();
  readonly bids: Buckets;
  readonly asks: Buckets;
  private users = 0;

  private constructor(
    private readonly width: number,
    private readonly siblings: Map<number, Grouping>,
  ) {
    this.bids = new Buckets(width);
    this.asks = new Buckets(width);
  }

  /** Call `release` once for each call. */
  static take(listing: Listing, width: number): Grouping {
    const siblings = Grouping.byListing.get(listing) ?? new Map<number, Grouping>();
    const grouping = siblings.get(width) ?? new Grouping(width, siblings);
    Grouping.byListing.set(listing, siblings.set(width, grouping));
    grouping.users++;
    return grouping;
  }

  release(): void {
    if (--this.users === 0) this.siblings.delete(this.width);
  }
}
