import type { Decimal } from "../decimal.js";
import type { LevelTree } from "./level-tree.js";

/** A level's rank is its price times its side, so ascending ranks are best first on both sides. */
export const BID = -1;
export const ASK = 1;
export type Side = typeof BID | typeof ASK;

/** One side's levels, best first: a side of a book, or its price buckets. */
export interface SortedSide {
  /** Every level, in a tree that never changes. It is the same tree for as long as the side is the same. */
  frozen(): LevelTree;
  /** The whole side as an upstream sent it, if it did: rank and amount in turn, to be read without a copy. */
  readonly image?: { readonly rows: number[]; readonly length: number } | undefined;
  /** A new array of the best levels, rank and amount in turn. */
  best(depth: number): Decimal[];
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
const recent: { before: LevelTree; after: LevelTree; rows: Decimal[] }[] = [];

/**
 * Rank, old amount and new amount in turn for each level that differs, best first. Neither tree may change afterwards.
 * Leaves that two clones still share are skipped.
 */
export function differences(before: LevelTree, after: LevelTree): readonly Decimal[] {
  if (before === after) return [];
  for (const known of recent) if (known.before === before && known.after === after) return known.rows;
  const [rows] = after.changesSince(before, Infinity);
  if (recent.push({ before, after, rows }) > 2) recent.shift();
  return rows;
}
