import { plus } from "./decimal.js";
import type { Side } from "./levels.js";

/** Numbers per row of an image: rank, amount, order count. */
export const ROW = 3;
/** The order count of a level whose upstream gives none. */
export const NO_ORDERS = -1;

/** One whole side of a book as an upstream sent it. A decoder refills one of these, so a level costs no object. */
export class SideImage {
  readonly rows: number[] = [];
  /** How many numbers of `rows` are in use. */
  length = 0;

  constructor(readonly side: Side) {}

  clear(): this {
    this.length = 0;
    return this;
  }

  /** Rows may come in any order, and are cheapest best first. Rows at one price add up. */
  add(price: number, amount: number, orders: number = NO_ORDERS): void {
    const { rows, length } = this;
    const rank = price * this.side;
    rows[length] = rank;
    rows[length + 1] = amount;
    rows[length + 2] = orders;
    this.length = length + ROW;
    if (length > 0 && rank <= rows[length - ROW]) this.sortIn(rank, amount, orders);
  }

  copy(): SideImage {
    const copy = new SideImage(this.side);
    for (let at = 0; at < this.length; at++) copy.rows[at] = this.rows[at];
    copy.length = this.length;
    return copy;
  }

  private sortIn(rank: number, amount: number, orders: number): void {
    const { rows } = this;
    const last = this.length - ROW;
    let at = last;
    while (at > 0 && rows[at - ROW] >= rank) at -= ROW;
    if (rows[at] === rank) {
      rows[at + 1] = plus(rows[at + 1], amount);
      if (orders !== NO_ORDERS) rows[at + 2] += orders;
      this.length = last;
      return;
    }
    rows.copyWithin(at + ROW, at, last);
    rows[at] = rank;
    rows[at + 1] = amount;
    rows[at + 2] = orders;
  }
}
