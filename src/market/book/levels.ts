import type sortedBtree from "sorted-btree";
import type sortedBtreeDiff from "sorted-btree/extended/diffAgainst.js";
import { requirePackage } from "../../runtime/package-files.js";
import type { Decimal } from "../decimal.js";

// To import a CommonJS package, Node first scans its text, which for these takes several megabytes that it never returns.
const BTree = requirePackage<typeof sortedBtree>("sorted-btree").default;
const diffAgainst = requirePackage<typeof sortedBtreeDiff>("sorted-btree/extended/diffAgainst.js").default;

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
  return differencesUpTo(Infinity, before, after) ?? [];
}

/** As `differences`, but gives up with undefined once it has found more levels than the limit. */
export function differencesUpTo(limit: number, before: Levels, after: Levels): readonly Decimal[] | undefined {
  if (before === after) return [];
  if (Math.abs(after.size - before.size) > limit) return undefined;
  const known = recent.find((result) => result.before === before && result.after === after)?.rows;
  if (known) return known.length <= 3 * limit ? known : undefined;
  const rows: Decimal[] = [];
  const add = (now: Decimal, old: Decimal, rank: number) => (rows.push(now, old, rank) > 3 * limit ? STOP : undefined);
  // A book's first snapshot has nothing to be compared with, and is listed ten times as fast.
  if (before.size === 0) after.forEachPair((rank, amount) => void rows.push(rank, 0, amount));
  else {
    // They come worst first, so each row is written backwards and the whole array is then reversed.
    diffAgainst(
      before,
      after,
      (rank, amount) => add(0, amount, rank),
      (rank, amount) => add(amount, 0, rank),
      (rank, old, now) => add(now, old, rank),
    );
    if (rows.reverse().length > 3 * limit) return undefined;
  }
  if (recent.push({ before, after, rows }) > 2) recent.shift();
  return rows;
}

/** As `differences`, a page at a time, each of which compares at most this many levels of either tree. */
export function* differencesInPages(before: Levels, after: Levels, pageLevels: number): Generator<Decimal[]> {
  const rowsOf = (levels: Levels, beyond: number, upTo: number) => {
    const rows: Decimal[] = [];
    levels.forRange(beyond, upTo, true, (rank, amount) =>
      rank === beyond || rows.push(rank, amount) < 2 * pageLevels ? undefined : STOP,
    );
    return rows;
  };
  const endOf = (rows: Decimal[]) => (rows.length < 2 * pageLevels ? Infinity : (rows[rows.length - 2] as number));
  for (let reached = before === after ? Infinity : -Infinity; reached < Infinity; ) {
    let old = rowsOf(before, reached, Infinity);
    const now = rowsOf(after, reached, endOf(old));
    const end = Math.min(endOf(old), endOf(now));
    if (end < endOf(old)) old = rowsOf(before, reached, end);
    // An ask's rank is its price, so comparing either side as asks leaves the ranks as they are.
    yield diffRows(ASK, old, now);
    reached = end;
  }
}
