import { BookSide } from "../../market/book/book-side.js";
import { ASK, BID, type Side } from "../../market/book/levels.js";
import { SideSnapshot } from "../../market/book/side-snapshot.js";
import type { SimulatedHistory } from "../../market/contracts/source.js";
import type { Fill, RandomMarket } from "./random-market.js";

export const STEPS_PER_SECOND = 10;
const BOOK_SECONDS = 330;
const TRADE_SECONDS = 1800;

/** One simulated book, once a second for the last few minutes. */
export class RecentBooks implements SimulatedHistory {
  /** Oldest first. A side holds ticks and lots alternately. */
  private readonly books: { time: number; bids: Int32Array; asks: Int32Array }[] = [];

  constructor(
    private readonly market: RandomMarket,
    /** How many ticks make a price of 1, and how many lots an amount of 1. */
    private readonly perUnit: { ticks: number; lots: number },
    private readonly depth: number,
  ) {}

  get from(): number {
    return this.books[0].time;
  }

  /**
   * Returns trades for the last half hour, so that a new server has something to show. The last minutes are simulated
   * in full, and their books are kept. Earlier trades, one a second, are a random walk that ends at the opening price.
   */
  invent(now: number, random: () => number): [Fill, number][] {
    const { market } = this;
    const trades: [Fill, number][] = [];
    for (let age = BOOK_SECONDS + 1, fair = market.opening; age <= TRADE_SECONDS; age++, fair += (random() - 0.5) * 3) {
      const side = random() < 0.5 ? "buy" : "sell";
      const lots = Math.ceil(-Math.log(random()) * market.typicalLots * 3);
      trades.push([{ ticks: side === "buy" ? Math.ceil(fair) : Math.floor(fair), lots, side }, now - age]);
    }
    trades.reverse();
    for (let age = BOOK_SECONDS; age > 0; age--) {
      for (const fill of market.step(STEPS_PER_SECOND)) trades.push([fill, now - age]);
      this.saveBook(now - age);
    }
    return trades;
  }

  /** Saves the market's present book, unless one has been saved in this second. */
  saveBook(time: number): void {
    if (Math.floor(time) <= (this.books.at(-1)?.time ?? 0) && this.books.length > 0) return;
    const pack = (side: Side) => {
      const rows = this.market.rows(side).slice(0, this.depth);
      const cells = new Int32Array(2 * rows.length);
      for (let level = 0; level < rows.length; level++) [cells[2 * level], cells[2 * level + 1]] = rows[level];
      return cells;
    };
    if (this.books.push({ time, bids: pack(BID), asks: pack(ASK) }) > BOOK_SECONDS + 1) this.books.shift();
  }

  bookAt(time: number): { bids: BookSide; asks: BookSide } {
    const { bids, asks } = this.books.findLast((book) => book.time <= time) ?? this.books[0];
    return { bids: this.unpack(BID, bids), asks: this.unpack(ASK, asks) };
  }

  private unpack(side: Side, cells: Int32Array): BookSide {
    const { ticks, lots } = this.perUnit;
    const [image, unpacked] = [new SideSnapshot(side, this.depth), new BookSide(side)];
    for (let at = 0; at < cells.length; at += 2) image.add(cells[at] / ticks, cells[at + 1] / lots);
    unpacked.replace(image);
    return unpacked;
  }
}
