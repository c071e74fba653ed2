import type { Decimal } from "../decimal.js";
import { BookSide } from "./book-side.js";
import { LevelTree } from "./level-tree.js";
import { ASK, BID, type Side } from "./levels.js";
import type { SideSnapshot } from "./side-snapshot.js";
import type { StagingBook } from "./staging-book.js";
import { afterInterruption, afterSnapshot, type StaleReason, type SyncState, UNSTARTED } from "./sync-state.js";

/** The book of one upstream feed. Nobody sees a change until the source commits. */
export class OrderBook {
  readonly bids = new BookSide(BID);
  readonly asks = new BookSide(ASK);
  /** Unix seconds on the upstream's own clock for the newest change; NaN where it gives none. See `Feed.dateBook`. */
  sourceTime = Number.NaN;
  /** Whether it has had a `sourceTime` since it was last interrupted. The first may be old, as that of a quiet book. */
  isDated = false;
  /** Set while its connection is far behind the upstream. The book is then stale, though it has missed nothing. */
  isLagging = false;
  /** Whether the book is live, or why not. A stale book keeps its last levels. */
  private state = UNSTARTED;
  /** The first side to arrive after an interruption, held back so that it is never shown with an old other side. */
  private earlySide: SideSnapshot | undefined;

  constructor(
    /** Levels a side that the upstream gives; Infinity where that is not limited. */
    public depth: number,
    private readonly owner: { touch(): void },
  ) {}

  get syncState(): SyncState {
    return this.state;
  }

  set syncState(syncState: SyncState) {
    if (syncState.reason !== this.state.reason) this.owner.touch();
    this.state = syncState;
  }

  /** Whether it has every change that the upstream has delivered. */
  get isSynced(): boolean {
    return this.state.reason === undefined;
  }

  get live(): boolean {
    return this.isSynced && !this.isLagging;
  }

  get staleReason(): StaleReason | undefined {
    return this.state.reason ?? (this.isLagging ? "lagging" : undefined);
  }

  get crossed(): boolean {
    return -this.bids.bestRank >= this.asks.bestRank;
  }

  get isEmpty(): boolean {
    return this.bids.bestRank === Infinity && this.asks.bestRank === Infinity;
  }

  /** Applies a whole image of both sides. */
  replace(one: SideSnapshot, other: SideSnapshot): void {
    const oneChanged = this.of(one.side).replace(one);
    if (this.of(other.side).replace(other) || oneChanged || !this.isSynced) this.tookSnapshot();
  }

  /** Applies an image of one side, for upstreams that send the sides apart. */
  replaceSide(image: SideSnapshot): void {
    if (this.isSynced) {
      if (this.of(image.side).replace(image)) this.owner.touch();
    } else if (this.earlySide && this.earlySide.side !== image.side) {
      this.replace(this.earlySide, image);
    } else {
      this.earlySide = image.copy();
    }
  }

  /** Empties both sides and makes the book live: the start of a snapshot that `set` then fills. */
  reset(): void {
    this.bids.adopt(new LevelTree());
    this.asks.adopt(new LevelTree());
    this.tookSnapshot();
  }

  adopt({ bids, asks }: StagingBook): void {
    this.bids.adopt(bids.clone());
    this.asks.adopt(asks.clone());
    this.tookSnapshot();
  }

  /** Sets the amount at a price; 0 deletes. */
  set(side: Side, price: number, amount: Decimal): void {
    this.of(side).set(price, amount);
    this.owner.touch();
  }

  /** Drops the levels beyond this depth, and makes it the book's `depth`. */
  limitTo(depth: number): void {
    const wasCut = [this.bids.truncate(depth), this.asks.truncate(depth)].includes(true);
    if (wasCut || depth !== this.depth) this.owner.touch();
    this.depth = depth;
  }

  interrupt(reason: StaleReason): void {
    this.earlySide = undefined;
    this.isDated = false;
    this.syncState = afterInterruption(this.state, reason);
  }

  private tookSnapshot(): void {
    this.state = afterSnapshot();
    this.earlySide = undefined;
    this.owner.touch();
  }

  private of(side: Side): BookSide {
    return side === BID ? this.bids : this.asks;
  }
}
