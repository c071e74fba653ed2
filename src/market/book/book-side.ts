import type { Decimal } from "../decimal.js";
import { LevelTree } from "./level-tree.js";
import { copyRows, diffRows, type Side, type SortedSide } from "./levels.js";
import type { SideSnapshot } from "./side-snapshot.js";

/**
 * One side of a book. An image (the whole side, as an upstream sent it) is sorted already, so the best levels are
 * read straight from it. It is merged into the tree only when the tree is read.
 */
export class BookSide implements SortedSide {
  /** Made when it is first needed, which for a book of images may be never. */
  private tree: LevelTree | undefined;
  private frozenTree: LevelTree | undefined;
  /** The last image, until a change by `set`. */
  image: SideSnapshot | undefined;
  /** The tree's rows, if they came from an image. */
  private merged: Decimal[] | undefined;
  private isTreeBehind = false;

  constructor(readonly side: Side) {}

  get levels(): LevelTree {
    this.tree ??= new LevelTree();
    if (this.isTreeBehind && this.image) this.merge(this.tree, this.image);
    return this.tree;
  }

  frozen(): LevelTree {
    this.frozenTree ??= this.levels.clone();
    return this.frozenTree;
  }

  /** How many levels it has. */
  get size(): number {
    return this.image ? this.image.length / 2 : (this.tree?.size ?? 0);
  }

  /** Infinity for an empty side. */
  get bestRank(): number {
    if (!this.image) return this.tree?.firstRank ?? Infinity;
    return this.image.length > 0 ? this.image.rows[0] : Infinity;
  }

  /** The number of orders at each level, best first; undefined if the upstream gives none. */
  get orderCounts(): number[] | undefined {
    const { image } = this;
    const counts: number[] = [];
    if (image) for (let level = 0; 2 * level < image.length; level++) counts.push(image.orders[level]);
    return counts.some(Boolean) ? counts : undefined;
  }

  best(depth: number): Decimal[] {
    if (!this.image) return this.levels.best(depth);
    const { rows, length } = this.image;
    const best = new Array<number>(Math.min(depth * 2, length));
    for (let at = 0; at < best.length; at++) best[at] = rows[at];
    return best;
  }

  /** The best levels, for what is not on the fast path. The order count is 0 where the upstream gives none. */
  top(depth: number): [price: number, amount: Decimal, orders: number][] {
    const best = this.best(depth);
    return Array.from({ length: best.length / 2 }, (_, level) => [
      Number(best[2 * level]) * this.side + 0,
      best[2 * level + 1],
      this.image?.orders[level] ?? 0,
    ]);
  }

  /** An amount of 0 deletes. */
  set(price: number, amount: Decimal): void {
    const { levels } = this;
    this.image = this.merged = this.frozenTree = undefined;
    levels.set(price * this.side, amount);
  }

  /** Drops the levels beyond the depth. False if there are none. */
  truncate(depth: number): boolean {
    const { levels } = this;
    if (levels.size <= depth) return false;
    this.image = this.merged = this.frozenTree = undefined;
    levels.truncate(depth);
    return true;
  }

  /** Takes a tree that nobody else will change. */
  adopt(levels: LevelTree): void {
    this.image = this.merged = this.frozenTree = undefined;
    this.tree = levels;
  }

  /** Replaces the whole side. Returns false if nothing changed. */
  replace(image: SideSnapshot): boolean {
    if (!this.image) this.image = image.copy();
    else if (!this.image.assign(image)) return false;
    this.isTreeBehind = true;
    this.frozenTree = undefined;
    return true;
  }

  /** Touches the tree only where it differs from the image, so that its clones go on sharing the rest. */
  private merge(tree: LevelTree, { rows, length }: SideSnapshot): void {
    const held = this.merged ?? tree.best(Infinity);
    const changes = diffRows(this.side, held, rows, length);
    for (let at = 0; at < changes.length; at += 3) tree.set((changes[at] as number) * this.side, changes[at + 2]);
    this.merged = copyRows(rows, length, held);
    this.isTreeBehind = false;
  }
}
