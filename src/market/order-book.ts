import { BookSide } from "./book-side.js";
import type { Sum } from "./decimal.js";
import { ASK, BID, emptyLevels, type Side } from "./levels.js";
import type { SideImage } from "./side-image.js";
import type { WorkingBook } from "./working-book.js";

/** The book of one upstream feed. Nobody sees a change until the source commits. */
export class OrderBook {
  readonly bids = new BookSide(BID);
  readonly asks = new BookSide(ASK);
  /** Whether the upstream is keeping this book current. A book that is not keeps its last levels. */
  live = false;
  /** The first side to arrive after an interruption, held back so that it never shows beside an old one. */
  private earlySide: SideImage | undefined;

  constructor(
    /** Levels a side that the upstream gives; Infinity where that is not limited. */
    readonly depth: number,
    private readonly owner: { touch(): void },
  ) {}

  get crossed(): boolean {
    return -this.bids.bestRank >= this.asks.bestRank;
  }

  get isEmpty(): boolean {
    return this.bids.bestRank === Infinity && this.asks.bestRank === Infinity;
  }

  /** Applies a whole image of both sides. */
  replace(one: SideImage, other: SideImage): void {
    const oneChanged = this.of(one.side).replace(one);
    if (this.of(other.side).replace(other) || oneChanged || !this.live) this.resume();
  }

  /** Applies an image of one side, for upstreams that send the sides apart. */
  replaceSide(image: SideImage): void {
    if (this.live) {
      if (this.of(image.side).replace(image)) this.owner.touch();
    } else if (this.earlySide && this.earlySide.side !== image.side) {
      this.replace(this.earlySide, image);
    } else {
      this.earlySide = image.copy();
    }
  }

  /** Empties both sides and makes the book live: the start of a snapshot that `set` then fills. */
  reset(): void {
    this.bids.adopt(emptyLevels());
    this.asks.adopt(emptyLevels());
    this.resume();
  }

  adopt({ sides }: WorkingBook): void {
    this.bids.adopt(sides[BID].clone());
    this.asks.adopt(sides[ASK].clone());
    this.resume();
  }

  /** Sets the amount at a price; 0 deletes. */
  set(side: Side, price: number, amount: Sum): void {
    this.of(side).set(price, amount);
    this.owner.touch();
  }

  resume(): void {
    this.live = true;
    this.earlySide = undefined;
    this.owner.touch();
  }

  interrupt(): void {
    this.earlySide = undefined;
    if (!this.live) return;
    this.live = false;
    this.owner.touch();
  }

  private of(side: Side): BookSide {
    return side === BID ? this.bids : this.asks;
  }
}
