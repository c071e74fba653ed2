import type { Decimal } from "../decimal.js";
import type { BookSide } from "./book-side.js";
import { LevelTree } from "./level-tree.js";
import { ASK, BID, copyRows, differences, diffRows, type Side } from "./levels.js";
import type { SideSnapshot } from "./side-snapshot.js";

/** New amounts, 0 for a level that has gone; best first. */
export type LevelChanges = [price: number, amount: Decimal][];
export type Sides = [bids: LevelChanges, asks: LevelChanges];

/** The levels of a deep book, or many changes to one, to be listed later. A page has levels of one side only. */
export interface Paged {
  /** How many levels there are. */
  count: number;
  /** The asks come first. A page may be empty. */
  pages(): Iterable<Sides>;
}

/** Up to this many levels are listed at once, in about a millisecond. */
const PAGE_LEVELS = 2000;

class SideTracker {
  /** A tree, or rank and amount in turn. The rows of an image are compared as they are, to avoid building a tree. */
  private held: LevelTree | Decimal[] = [];

  constructor(private readonly side: Side) {}

  advance(now: BookSide): LevelChanges {
    return this.changesOf(now.image ? this.advanceToImage(now.image) : this.advanceToTree(now.frozen()));
  }

  get size(): number {
    return Array.isArray(this.held) ? this.held.length / 2 : this.held.size;
  }

  /** How many levels differ. Counting takes a small part of the time that writing them does. */
  countChanges(now: BookSide): number {
    this.held = this.tree();
    let cells = 0;
    for (const rows of now.frozen().changesSince(this.held, PAGE_LEVELS)) cells += rows.length;
    return cells / 3;
  }

  /** Moves to the side as it is now, and returns a function that lists the changes. */
  advanceInPages(now: BookSide): () => Iterable<LevelChanges> {
    const [before, after] = [this.tree(), now.frozen()];
    this.held = after;
    return () => this.pagesBetween(before, after);
  }

  freezeInPages(): () => Iterable<LevelChanges> {
    const levels = this.tree();
    return () => this.pagesBetween(new LevelTree(), levels);
  }

  /** Keeps the present levels at little cost, and returns a function that lists them. */
  freeze(): () => LevelChanges {
    const held = Array.isArray(this.held) ? this.held.slice() : this.held;
    return () => {
      const rows = Array.isArray(held) ? held : held.best(Infinity);
      const levels: LevelChanges = [];
      for (let at = 0; at < rows.length; at += 2) levels.push([this.priceOf(rows[at]), rows[at + 1]]);
      return levels;
    };
  }

  private *pagesBetween(before: LevelTree, after: LevelTree): Generator<LevelChanges> {
    for (const rows of after.changesSince(before, PAGE_LEVELS)) yield this.changesOf(rows);
  }

  private changesOf(rows: readonly Decimal[]): LevelChanges {
    const changes: LevelChanges = [];
    for (let at = 0; at < rows.length; at += 3) changes.push([this.priceOf(rows[at]), rows[at + 2]]);
    return changes;
  }

  /** Gives rank, old amount and new amount in turn, as `advanceToTree` does. */
  private advanceToImage({ rows, length }: SideSnapshot): readonly Decimal[] {
    const before = this.rows();
    // An ask's rank is its price, so comparing either side as asks leaves the ranks as they are.
    const changes = diffRows(ASK, before, rows, length);
    this.held = copyRows(rows, length, before);
    return changes;
  }

  private advanceToTree(tree: LevelTree): readonly Decimal[] {
    const changes = differences(this.tree(), tree);
    this.held = tree;
    return changes;
  }

  private rows(): Decimal[] {
    return Array.isArray(this.held) ? this.held : this.held.best(Infinity);
  }

  private tree(): LevelTree {
    const { held } = this;
    if (!Array.isArray(held)) return held;
    const tree = new LevelTree();
    for (let at = 0; at < held.length; at += 2) tree.set(held[at] as number, held[at + 1]);
    return tree;
  }

  private priceOf(rank: Decimal): number {
    return (rank as number) * this.side + 0;
  }
}

function paged(count: number, [bids, asks]: (() => Iterable<LevelChanges>)[]): Paged {
  return {
    count,
    *pages() {
      for (const page of asks()) yield [[], page];
      for (const page of bids()) yield [page, []];
    },
  };
}

type BookSides = { bids: BookSide; asks: BookSide };

/** Reports which levels changed since the last call, at a cost that grows with the upstream's message, not the book. */
export class ChangeTracker {
  private readonly bids = new SideTracker(BID);
  private readonly asks = new SideTracker(ASK);

  /** Returns the changes since the last call, which may have been given a different book. */
  advance(book: BookSides): Sides {
    return [this.bids.advance(book.bids), this.asks.advance(book.asks)];
  }

  /** As `advance`, but it puts off the listing of many changes. */
  advanceOrPage(book: BookSides): Sides | Paged {
    const { bids, asks } = this;
    // An image is compared as it is, which is quick because upstreams send only shallow books as images.
    const mayBeMany = !book.bids.image && bids.size + asks.size + book.bids.size + book.asks.size > 2 * PAGE_LEVELS;
    const count = mayBeMany ? bids.countChanges(book.bids) + asks.countChanges(book.asks) : 0;
    if (count <= PAGE_LEVELS) return this.advance(book);
    return paged(count, [bids.advanceInPages(book.bids), asks.advanceInPages(book.asks)]);
  }

  /** The whole book as it was at the last advance. A deep one is paged. */
  levels(): Sides | Paged {
    const count = this.bids.size + this.asks.size;
    return count > PAGE_LEVELS ? paged(count, [this.bids.freezeInPages(), this.asks.freezeInPages()]) : this.freeze()();
  }

  /** Returns a function that lists the whole book as it was at the last `advance` before this call. */
  freeze(): () => Sides {
    const [bids, asks] = [this.bids.freeze(), this.asks.freeze()];
    return () => [bids(), asks()];
  }
}
