import { LevelTree } from "../../market/book/level-tree.js";
import { copyRows, differences, diffRows, type Side, type SortedSide } from "../../market/book/levels.js";
import { type Decimal, ExactSum } from "../../market/decimal.js";

/** Rows of price, old amount and new amount, laid end to end, best price first. */
export type Changes = Decimal[];

/** What a channel last showed of one side. */
export interface SideView {
  readonly total: Decimal;
  /** Moves to the side as it is now, and gives what that changed. */
  advance(present: SortedSide): Changes;
  /** The changes that lead to this view from an empty one. */
  whole(): Changes;
  /**
   * For a reader that has missed the latest `advance`, which gave `changes`. The result gives, at any later time, the
   * changes from what that reader holds to this view.
   */
  missed(changes: Changes): () => Changes;
}

export const viewOf = (side: Side, depth: number, present: SortedSide): SideView =>
  depth === Infinity ? new WholeView(side, present) : new TopView(side, depth, present);

/**
 * The best levels, copied out: the cost follows the depth, not the size of the book. They are overwritten in place,
 * because a new array at each tick would live just long enough to burden the garbage collector.
 */
class TopView implements SideView {
  total: Decimal;
  /** Rank and amount in turn. */
  private rows: Decimal[];

  constructor(
    private readonly side: Side,
    private readonly depth: number,
    present: SortedSide,
  ) {
    this.rows = present.best(depth);
    this.total = totalOf(this.rows);
  }

  advance(present: SortedSide): Changes {
    const { rows } = this;
    const { image } = present;
    const best = image ? image.rows : present.best(this.depth);
    const length = image ? Math.min(image.length, 2 * this.depth) : best.length;
    const changes = diffRows(this.side, rows, best, length);
    if (changes.length === 0) return changes;
    this.rows = copyRows(best, length, rows);
    this.total = totalOf(this.rows);
    return changes;
  }

  whole(): Changes {
    return diffRows(this.side, [], this.rows);
  }

  missed(changes: Changes): () => Changes {
    const amounts = new Map<number, Decimal>();
    for (let at = 0; at < this.rows.length; at += 2) amounts.set(this.rows[at] as number, this.rows[at + 1]);
    for (let at = 0; at < changes.length; at += 3) amounts.set((changes[at] as number) * this.side, changes[at + 1]);
    const held: Decimal[] = [];
    for (const [rank, amount] of [...amounts].sort(([a], [b]) => a - b)) if (amount !== 0) held.push(rank, amount);
    return () => diffRows(this.side, held, this.rows);
  }
}

/** The exact sum of the amounts, in rows of two cells whose second is the amount. */
export function totalOf(rows: Decimal[]): Decimal {
  // Whole amounts, as most markets have, add up exactly as they are.
  let total = 0;
  let at = 1;
  for (; at < rows.length; at += 2) {
    const amount = rows[at];
    if (typeof amount !== "number" || (amount | 0) !== amount) break;
    total += amount;
  }
  if (at >= rows.length) return total;
  const sum = new ExactSum().add(total);
  for (; at < rows.length; at += 2) sum.add(rows[at]);
  return sum.value;
}

/** Every level, as a copy-on-write clone of the tree: the cost follows the number of changes. */
class WholeView implements SideView {
  total: Decimal;
  private levels: LevelTree;
  /** The levels before the latest `advance`. */
  private previous = new LevelTree();

  constructor(
    private readonly side: Side,
    present: SortedSide,
  ) {
    const sum = new ExactSum();
    this.levels = present.frozen();
    this.levels.forEachAfter(-Infinity, (_rank, amount) => {
      sum.add(amount);
      return true;
    });
    this.total = sum.value;
  }

  advance(present: SortedSide): Changes {
    this.previous = this.levels;
    this.levels = present.frozen();
    const changes = this.changesSince(this.previous);
    if (changes.length === 0) return changes;
    const total = new ExactSum().add(this.total);
    for (let at = 0; at < changes.length; at += 3) total.add(changes[at + 1], -1).add(changes[at + 2]);
    this.total = total.value;
    return changes;
  }

  whole(): Changes {
    const { levels, side } = this;
    const changes: Changes = new Array(3 * levels.size);
    let at = 0;
    levels.forEachAfter(-Infinity, (rank, amount) => {
      changes[at++] = rank * side;
      changes[at++] = 0;
      changes[at++] = amount;
      return true;
    });
    return changes;
  }

  missed(): () => Changes {
    const held = this.previous;
    return () => this.changesSince(held);
  }

  private changesSince(earlier: LevelTree): Changes {
    const changes = differences(earlier, this.levels).slice();
    for (let at = 0; at < changes.length; at += 3) changes[at] = (changes[at] as number) * this.side;
    return changes;
  }
}
