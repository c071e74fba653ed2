import { type Decimal, ExactSum } from "../decimal.js";
import { ASK, BID, type Side } from "./levels.js";
import type { OrderBook } from "./order-book.js";
import { SideSnapshot } from "./side-snapshot.js";
import { StagingBook } from "./staging-book.js";

export type Level = [price: number, amount: Decimal, orders?: number];

const isLong = (level: Level): boolean => typeof level[1] === "string";

/**
 * Replaces a whole book with levels read from text, in any order, cut to the book's depth. An image holds only
 * doubles, so a book with an amount of over 15 digits goes into a tree instead, without its order counts.
 */
export function replaceLevels(book: OrderBook, bids: Level[], asks: Level[]): void {
  if (bids.some(isLong) || asks.some(isLong)) {
    const staging = new StagingBook();
    fill(staging, BID, bids);
    fill(staging, ASK, asks);
    staging.truncate(book.depth);
    book.adopt(staging);
    return;
  }
  book.replace(imageOf(BID, bids, book.depth), imageOf(ASK, asks, book.depth));
}

function fill(book: StagingBook, side: Side, levels: Level[]): void {
  for (const [price, amount] of levels) {
    const earlier = book.of(side).get(price * side);
    book.set(side, price, earlier === 0 ? amount : new ExactSum().add(earlier).add(amount).value);
  }
}

function imageOf(side: Side, levels: Level[], depth: number): SideSnapshot {
  const image = new SideSnapshot(side);
  for (const [price, amount, orders] of levels) image.add(price, Number(amount), orders);
  image.length = Math.min(image.length, 2 * depth);
  return image;
}
