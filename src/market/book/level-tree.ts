// This stands in place of a general B-tree library, with which a Binance message took half as long again in the
// `message` workload. Here ranks are compared as plain numbers, and a leaf is one array.

import type { Decimal } from "../decimal.js";

/** Cells in a full leaf of a small tree, two for each level. */
const MIN_LEAF_CELLS = 64;
/** Stands for the leaf after the last, when two trees are compared. */
const PAST_THE_END: Decimal[] = [Infinity, 0];

interface Leaf {
  /** Rank and amount in turn, ascending. Never empty. */
  cells: Decimal[];
  /** Only the tree that holds this token may change the cells. Any other tree that shares the leaf copies it first. */
  owner: object;
}

/** The place of the first level at or after the rank. */
function placeIn(cells: Decimal[], rank: number): number {
  let low = 0;
  let high = cells.length >> 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((cells[middle << 1] as number) < rank) low = middle + 1;
    else high = middle;
  }
  return low << 1;
}

// These two loops take most of a comparison's time. They are apart so that each sees one kind of array.

function sharedLeaves(one: Leaf[], oneAt: number, other: Leaf[], otherAt: number): number {
  const most = Math.min(one.length - oneAt, other.length - otherAt);
  let count = 0;
  while (count < most && one[oneAt + count] === other[otherAt + count]) count++;
  return count;
}

/** Counts only whole levels. */
function equalCells(one: Decimal[], oneAt: number, other: Decimal[], otherAt: number): number {
  const most = Math.min(one.length - oneAt, other.length - otherAt);
  let count = 0;
  while (count < most && one[oneAt + count] === other[otherAt + count]) count++;
  return count & ~1;
}

/** Amounts by rank, in a B+ tree of two tiers. A clone takes no time, and shares every leaf that neither tree changes. */
export class LevelTree {
  size = 0;
  private leaves: Leaf[] = [];
  /** The last rank of each leaf. */
  private ends: number[] = [];
  /** Undefined while `leaves` and `ends` may be shared with a clone. */
  private token: object | undefined;

  /** Infinity if it is empty. */
  get firstRank(): number {
    return this.size > 0 ? (this.leaves[0].cells[0] as number) : Infinity;
  }

  /** -Infinity if it is empty. */
  get lastRank(): number {
    return this.size > 0 ? this.ends[this.ends.length - 1] : -Infinity;
  }

  clone(): LevelTree {
    const clone = new LevelTree();
    clone.size = this.size;
    clone.leaves = this.leaves;
    clone.ends = this.ends;
    this.token = undefined;
    return clone;
  }

  /** 0 for a level that it does not have. */
  get(rank: number): Decimal {
    const index = this.leafOf(rank);
    if (index === this.leaves.length) return 0;
    const { cells } = this.leaves[index];
    const at = placeIn(cells, rank);
    return cells[at] === rank ? cells[at + 1] : 0;
  }

  /** An amount of 0 deletes. */
  set(rank: number, amount: Decimal): void {
    const index = this.leafOf(rank);
    if (index === this.leaves.length) {
      if (amount !== 0) this.append(rank, amount);
      return;
    }
    const { cells } = this.leaves[index];
    const at = placeIn(cells, rank);
    if (cells[at] !== rank) {
      if (amount !== 0) this.insert(index, at, rank, amount);
    } else if (amount === 0) this.remove(index, at);
    else if (cells[at + 1] !== amount) this.ownCells(index)[at + 1] = amount;
  }

  /** Drops the levels beyond the depth. */
  truncate(depth: number): void {
    while (this.size > depth) {
      const last = this.leaves.length - 1;
      const { length } = this.leaves[last].cells;
      const kept = Math.max(0, length - 2 * (this.size - depth));
      this.size -= (length - kept) / 2;
      if (kept === 0) this.replaceLeaves(last, 1);
      else {
        const cells = this.ownCells(last);
        cells.length = kept;
        this.ends[last] = cells[kept - 2] as number;
      }
    }
  }

  /** Visits the levels after a rank, best first, for as long as `visit` returns true. */
  forEachAfter(after: number, visit: (rank: number, amount: Decimal) => boolean): void {
    for (let index = this.leafOf(after); index < this.leaves.length; index++) {
      const { cells } = this.leaves[index];
      for (let at = 0; at < cells.length; at += 2)
        if ((cells[at] as number) > after && !visit(cells[at] as number, cells[at + 1])) return;
    }
  }

  /** A new array of the best levels, rank and amount in turn. */
  best(depth: number): Decimal[] {
    const rows: Decimal[] = [];
    for (const { cells } of this.leaves) {
      for (let at = 0; at < cells.length && rows.length < 2 * depth; at++) rows.push(cells[at]);
      if (rows.length >= 2 * depth) break;
    }
    return rows;
  }

  /**
   * Yields rank, old amount and new amount in turn for each level that differs, best first. A page ends once about this
   * many levels have been compared, so it may be empty. Shared leaves are skipped. Neither tree may change meanwhile.
   */
  *changesSince(earlier: LevelTree, pageLevels: number): Generator<Decimal[], void> {
    const [before, after] = [earlier.leaves, this.leaves];
    let rows: Decimal[] = [];
    let [oldLeaf, oldAt, newLeaf, newAt, left] = [0, 0, 0, 0, pageLevels];
    for (;;) {
      const shared = sharedLeaves(before, oldLeaf, after, newLeaf);
      oldLeaf += shared;
      newLeaf += shared;
      if (oldLeaf === before.length && newLeaf === after.length) break;
      const old = oldLeaf < before.length ? before[oldLeaf].cells : PAST_THE_END;
      const now = newLeaf < after.length ? after[newLeaf].cells : PAST_THE_END;
      left -= Math.max(old.length - oldAt, now.length - newAt) / 2;
      while (oldAt < old.length && newAt < now.length) {
        const equal = equalCells(old, oldAt, now, newAt);
        oldAt += equal;
        newAt += equal;
        if (oldAt === old.length || newAt === now.length) break;
        const oldRank = old[oldAt] as number;
        const rank = now[newAt] as number;
        if (oldRank < rank) rows.push(oldRank, old[oldAt + 1], 0);
        else if (rank < oldRank) rows.push(rank, 0, now[newAt + 1]);
        else rows.push(rank, old[oldAt + 1], now[newAt + 1]);
        if (oldRank <= rank) oldAt += 2;
        if (rank <= oldRank) newAt += 2;
      }
      if (oldAt === old.length) {
        oldLeaf++;
        oldAt = 0;
      }
      if (newAt === now.length) {
        newLeaf++;
        newAt = 0;
      }
      if (left > 0) continue;
      yield rows;
      [rows, left] = [[], pageLevels];
    }
    yield rows;
  }

  /** A change after a clone copies one leaf and the list of leaves, so both grow as the square root of the size. */
  private get leafCells(): number {
    return Math.max(MIN_LEAF_CELLS, 2 * Math.sqrt(this.size));
  }

  /** The first leaf that ends at or after the rank; one past the last if there is none. */
  private leafOf(rank: number): number {
    const { ends } = this;
    let low = 0;
    let high = ends.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (ends[middle] < rank) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** A snapshot comes best first, so leaves at the end are filled up rather than split. */
  private append(rank: number, amount: Decimal): void {
    const last = this.leaves.length - 1;
    this.size++;
    if (last >= 0 && this.leaves[last].cells.length < this.leafCells) {
      this.ownCells(last).push(rank, amount);
      this.ends[last] = rank;
    } else this.replaceLeaves(last + 1, 0, [rank, amount]);
  }

  private insert(index: number, at: number, rank: number, amount: Decimal): void {
    const cells = this.ownCells(index);
    for (let to = cells.push(0, 0) - 1; to >= at + 2; to--) cells[to] = cells[to - 2];
    cells[at] = rank;
    cells[at + 1] = amount;
    this.size++;
    if (cells.length <= this.leafCells) return;
    const half = (cells.length >> 2) << 1;
    this.replaceLeaves(index, 1, cells.slice(0, half), cells.slice(half));
  }

  private remove(index: number, at: number): void {
    const cells = this.ownCells(index);
    for (let to = at; to < cells.length - 2; to++) cells[to] = cells[to + 2];
    cells.pop();
    cells.pop();
    this.size--;
    if (cells.length === 0) {
      this.replaceLeaves(index, 1);
      return;
    }
    this.ends[index] = cells[cells.length - 2] as number;
    if (cells.length > this.leafCells / 4 || this.leaves.length === 1) return;
    // A small leaf joins its neighbour, or a book that has thinned out would have about as many leaves as levels.
    const first = Math.max(0, index - 1);
    const [left, right] = [this.leaves[first].cells, this.leaves[first + 1].cells];
    if (left.length + right.length <= (this.leafCells * 3) / 4) this.replaceLeaves(first, 2, left.concat(right));
  }

  private replaceLeaves(index: number, count: number, ...added: Decimal[][]): void {
    const owner = this.ownIndex();
    this.leaves.splice(index, count, ...added.map((cells) => ({ cells, owner })));
    this.ends.splice(index, count, ...added.map((cells) => cells[cells.length - 2] as number));
  }

  /** Makes `leaves` and `ends` safe to change, and returns the token. */
  private ownIndex(): object {
    if (this.token) return this.token;
    this.leaves = this.leaves.slice();
    this.ends = this.ends.slice();
    this.token = {};
    return this.token;
  }

  /** A leaf's cells, safe to change. */
  private ownCells(index: number): Decimal[] {
    const owner = this.ownIndex();
    const leaf = this.leaves[index];
    if (leaf.owner === owner) return leaf.cells;
    const cells = leaf.cells.slice();
    this.leaves[index] = { cells, owner };
    return cells;
  }
}
