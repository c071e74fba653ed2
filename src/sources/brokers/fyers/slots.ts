import type { Feed } from "../../../market/feed.js";
import { asks, bids, isAuctionPrice } from "../india/decoding.js";

const images = [bids, asks];

/**
 * Replaces the book with the levels in `slots`. Both Fyers feeds keep six arrays of `depth` slots: bid prices, ask
 * prices, bid amounts, ask amounts, bid orders and ask orders.
 */
export function publishSlots(slots: ArrayLike<number>, divisor: number, depth: number, feed: Feed): void {
  for (const [side, image] of images.entries()) {
    image.clear();
    for (let at = side * depth; at < (side + 1) * depth; at++) {
      const [price, amount] = [slots[at] / divisor, slots[at + 2 * depth]];
      if (price && amount > 0 && !isAuctionPrice(price, feed.instrument))
        image.add(price, amount, Math.max(0, slots[at + 4 * depth]));
    }
  }
  feed.book(depth).replace(bids, asks);
}
