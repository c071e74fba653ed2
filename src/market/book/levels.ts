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

/** Returned from the callback of `forRange` to stop it. */
export const STOP = { break: 0 };

export function bestOf(levels: Levels, depth: number): Decimal[] {
  const rows: Decimal[] = [];
  levels.forRange(-Infinity, Infinity, true, (rank, amount) =>
    rows.push(rank, amount) < 2 * depth ? undefined : STOP,
  );
  return rows;
}

/** An amount of 0 deletes. */
export function setLevel(levels: Levels, rank: number, amount: Decimal): void {
  if (amount === 0) levels.delete(rank);
  else levels.set(rank, amount);
}

export function truncate(levels: Levels, depth: number): void {
  while (levels.size > depth) levels.delete(levels.maxKey() as number);
}

/**
 * Compares two sides whose rows hold rank and amount in turn, best first. Only the first `length` cells of `after`
 * count. Gives price, old amount and new amount in turn for each level that differs.
 */
export function diffRows(side: Side, before: Decimal[], after: Decimal[], length = after.length): Decimal[] {
  const changes: Decimal[] = [];
  let old = 0;
  let now = 0;
  while (old < before.length || now < length) {
    const oldRank = old < before.length ? (before[old] as number) : Infinity;
    const rank = now < length ? (after[now] as number) : Infinity;
    if (oldRank < rank) changes.push(oldRank * side, before[old + 1], 0);
    else if (rank < oldRank) changes.push(rank * side, 0, after[now + 1]);
    else if (before[old + 1] !== after[now + 1]) changes.push(rank * side, before[old + 1], after[now + 1]);
    if (oldRank <= rank) old += 2;
    if (rank <= oldRank) now += 2;
  }
  return changes;
}

/** The first `length` cells of `rows`. They are written over `old` if it has that length, which leaves no garbage. */
export function copyRows(rows: Decimal[], length: number, old: Decimal[]): Decimal[] {
  if (old.length !== length) return rows.slice(0, length);
  for (let at = 0; at < length; at++) old[at] = rows[at];
  return old;
}

/** The last two results, since every channel of a book asks for the same differences of its bids and its asks. */
const recent: { before: Levels; after: Levels; rows: Decimal[] }[] = [];

/**
 * Rank, old amount and new amount in turn for each level that differs, best first. Neither tree may change afterwards.
 * Nodes that two clones still share are skipped.
 */
export function differences(before: Levels, after: Levels): readonly Decimal[] {
  if (before === after) return [];
  for (const known of recent) if (known.before === before && known.after === after) return known.rows;
  const rows: Decimal[] = [];
  // They come worst first, so each row is written backwards and the whole array is then reversed.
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
