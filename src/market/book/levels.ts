import sortedBtree from "sorted-btree";
import diffAgainst from "sorted-btree/extended/diffAgainst.js";
import type { Decimal } from "../decimal.js";

const BTree = sortedBtree.default;

/** A level's rank is its price times its side, so ascending ranks are best first on both sides. */
export const BID = -1;
export const ASK = 1;
export type Side = typeof BID | typeof ASK;

/** Amounts by rank. `clone` is copy-on-write. */
export type Levels = InstanceType<typeof BTree<number, Decimal>>;

const byRank = (a: number, b: number): number => (a < b ? -1 : a > b ? 1 : 0);

export const emptyLevels = (): Levels => new BTree<number, Decimal>(undefined, byRank);

/** One side's levels, best first: a side of a book, or its price buckets. */
export interface SortedSide {
  /** Every level, in a tree that never changes. It is the same tree for as long as the side is the same. */
  frozen(): Levels;
  /** The whole side as an upstream sent it, if it did: rank and amount in turn, to be read without a copy. */
  readonly image?: { readonly rows: number[]; readonly length: number } | undefined;
  /** A new array of the best levels, rank and amount in turn. */
  best(depth: number): Decimal[];
}

/** Ends a walk over levels. */
export const STOP = { break: 0 };

export function bestOf(levels: Levels, depth: number): Decimal[] {
  const rows: Decimal[] = [];
  levels.forRange(-Infinity, Infinity, true, (rank, amount) =>
    rows.push(rank, amount) < 2 * depth ? undefined : STOP,
  );
  return rows;
}

export function truncate(levels: Levels, depth: number): void {
  while (levels.size > depth) levels.delete(levels.maxKey() as number);
}

/** The latest results, since all the channels of one book ask for the same two in turn. */
const recent: { before: Levels; after: Levels; rows: Decimal[] }[] = [];

/**
 * Rank, old amount and new amount in turn for each level that differs, best first. Neither tree may change afterwards.
 * Nodes that two clones still share are skipped.
 */
export function differences(before: Levels, after: Levels): readonly Decimal[] {
  if (before === after) return [];
  for (const known of recent) if (known.before === before && known.after === after) return known.rows;
  const rows: Decimal[] = [];
  // They come worst first, so each row is written backwards and the whole turned round.
  diffAgainst.default(
    before,
    after,
    (rank, amount) => void rows.push(0, amount, rank),
    (rank, amount) => void rows.push(amount, 0, rank),
    (rank, old, now) => void rows.push(now, old, rank),
  );
  if (recent.push({ before, after, rows: rows.reverse() }) > 2) recent.shift();
  return rows;
}
