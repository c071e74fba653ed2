import { ASK, BID } from "../../../market/book/levels.js";
import type { OrderBook } from "../../../market/book/order-book.js";
import { SideImage } from "../../../market/book/side-image.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { isAuctionPrice } from "../india/auction.js";

const images = [new SideImage(BID), new SideImage(ASK)];

/**
 * Replaces the book with the levels in `slots`. Both Fyers feeds keep six runs of one slot a level: bid prices, ask
 * prices, bid amounts, ask amounts, bid orders and ask orders.
 */
export function publishSlots(slots: ArrayLike<number>, divisor: number, book: OrderBook, instrument: Instrument): void {
  const { depth } = book;
  for (const [side, image] of images.entries()) {
    image.clear();
    for (let at = side * depth; at < (side + 1) * depth; at++) {
      const [price, amount] = [slots[at], slots[at + 2 * depth]];
      if (price && amount > 0 && !isAuctionPrice(price / divisor, instrument))
        image.add(price / divisor, amount, Math.max(0, slots[at + 4 * depth]));
    }
  }
  book.replace(images[0], images[1]);
}
