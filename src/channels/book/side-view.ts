import { emptyLevels, forEachDifference, type Levels, type Side, type SortedSide } from "../../market/book/levels.js";
import { ExactSum, type Sum } from "../../market/decimal.js";

/** Rows of price, old amount and new amount, laid end to end, best price first. */
export type Changes = Sum[];

/** What a channel shows of one side at one moment. Immutable, so a lagging subscriber needs only a reference. */
export interface SideView {
  readonly total: Sum;
  /** The view of the side now. What differs from this one is put in `changes`, which must be empty. */
  next(present: SortedSide, changes: Changes): SideView;
  changesSince(earlier: this): Changes;
}

export const emptyView = (side: Side, depth: number): SideView =>
  depth === Infinity ? new WholeView(side, emptyLevels(), 0) : new TopView(side, depth, []);

/** The best levels, copied out: the cost follows the depth, not the size of the book. */
class TopView implements SideView {
  private sum: Sum | undefined;

  constructor(
    private readonly side: Side,
    private readonly depth: number,
    /** Rank and amount in turn. */
    private readonly rows: Sum[],
  ) {}

  get total(): Sum {
    if (this.sum === undefined) {
      const sum = new ExactSum();
      for (let at = 1; at < this.rows.length; at += 2) sum.add(this.rows[at]);
      this.sum = sum.value;
    }
    return this.sum;
  }

  next(present: SortedSide, changes: Changes): SideView {
    const rows = present.best(this.depth);
    compare(this.side, this.rows, rows, changes);
    return changes.length === 0 ? this : new TopView(this.side, this.depth, rows);
  }

  changesSince(earlier: this): Changes {
    const changes: Changes = [];
    compare(this.side, earlier.rows, this.rows, changes);
    return changes;
  }
}

function compare(side: Side, before: Sum[], after: Sum[], changes: Changes): void {
  let [old, now] = [0, 0];
  while (old < before.length || now < after.length) {
    const oldRank = old < before.length ? (before[old] as number) : Infinity;
    const rank = now < after.length ? (after[now] as number) : Infinity;
    if (oldRank < rank) changes.push(oldRank * side, before[old + 1], 0);
    else if (rank < oldRank) changes.push(rank * side, 0, after[now + 1]);
    else if (before[old + 1] !== after[now + 1]) changes.push(rank * side, before[old + 1], after[now + 1]);
    if (oldRank <= rank) old += 2;
    if (rank <= oldRank) now += 2;
  }
}

/** Every level, as a copy-on-write clone of the tree: the cost follows the number of changes. */
class WholeView implements SideView {
  constructor(
    private readonly side: Side,
    private readonly levels: Levels,
    readonly total: Sum,
  ) {}

  next({ levels }: SortedSide, changes: Changes): SideView {
    this.differences(this.levels, levels, changes);
    if (changes.length === 0) return this;
    const total = new ExactSum().add(this.total);
    for (let at = 0; at < changes.length; at += 3) total.add(changes[at + 1], -1).add(changes[at + 2]);
    return new WholeView(this.side, levels.clone(), total.value);
  }

  changesSince(earlier: this): Changes {
    return this.differences(earlier.levels, this.levels, []);
  }

  private differences(before: Levels, after: Levels, changes: Changes): Changes {
    // Differences come worst first, so each row is pushed backwards and the array is then reversed.
    forEachDifference(before, after, (rank, old, now) => void changes.push(now, old, rank * this.side));
    return changes.reverse();
  }
}
