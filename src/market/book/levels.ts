import sortedBtree from "sorted-btree";
import diffAgainst from "sorted-btree/extended/diffAgainst.js";
import type { Sum } from "../decimal.js";

const BTree = sortedBtree.default;

/** A level's rank is its price times its side, so ascending ranks are best first on both sides. */
export const BID = -1;
export const ASK = 1;
export type Side = typeof BID | typeof ASK;

/** Amounts by rank. `clone` is copy-on-write. */
export type Levels = InstanceType<typeof BTree<number, Sum>>;

const byRank = (a: number, b: number): number => (a < b ? -1 : a > b ? 1 : 0);

export const emptyLevels = (): Levels => new BTree<number, Sum>(undefined, byRank);

/** One side's levels, best first: a side of a book, or its price buckets. */
export interface SortedSide {
  readonly levels: Levels;
  /** A new array of the best levels, rank and amount in turn. */
  best(depth: number): Sum[];
}

const STOP = { break: 0 };

export function bestOf(levels: Levels, depth: number): Sum[] {
  const rows: Sum[] = [];
  levels.forRange(-Infinity, Infinity, true, (rank, amount) =>
    rows.push(rank, amount) < 2 * depth ? undefined : STOP,
  );
  return rows;
}

export function truncate(levels: Levels, depth: number): void {
  while (levels.size > depth) levels.delete(levels.maxKey() as number);
}

/** Visits the ranks whose amounts differ, worst first, skipping the nodes that two clones still share. */
export function forEachDifference(
  before: Levels,
  after: Levels,
  visit: (rank: number, oldAmount: Sum, newAmount: Sum) => void,
): void {
  diffAgainst.default(
    before,
    after,
    (rank, amount) => visit(rank, amount, 0),
    (rank, amount) => visit(rank, 0, amount),
    visit,
  );
}
