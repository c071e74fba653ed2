import { plus } from "../decimal.js";
import type { Side } from "./levels.js";

/** Numbers in a row: rank and amount. Not exported, as V8 does not inline exported constants. */
const ROW = 2;

/** One whole side of a book as an upstream sent it. A decoder refills one of these, so a level costs no object. */
export class SideImage {
  /** Rank and amount in turn, best first. */
  rows: Float64Array;
  /** How many numbers of `rows` are in use. */
  length = 0;
  /** How many orders make up each level; 0 where the upstream does not say. */
  orders: Uint32Array;

  constructor(
    readonly side: Side,
    levels = 20,
  ) {
    this.rows = new Float64Array(levels * ROW);
    this.orders = new Uint32Array(levels);
  }

  clear(): void {
    this.length = 0;
  }

  /** Rows may come in any order, and are cheapest best first. Rows at one price add up. */
  add(price: number, amount: number, orders = 0): void {
    const { length } = this;
    if (length === this.rows.length) this.reserve(length + ROW);
    const { rows } = this;
    const rank = price * this.side;
    rows[length] = rank;
    rows[length + 1] = amount;
    this.orders[length >> 1] = orders;
    this.length = length + ROW;
    if (length > 0 && rank <= rows[length - ROW]) this.sortIn(rank, amount, orders);
  }

  /** For a decoder that has written this many numbers into `rows`, and their `orders`: sorts them as `add` would. */
  settle(length: number): void {
    const { rows } = this;
    let at = Math.min(ROW, length);
    while (at < length && rows[at] > rows[at - ROW]) at += ROW;
    this.length = at;
    for (; at < length; at += ROW) this.add(rows[at] * this.side, rows[at + 1], this.orders[at >> 1]);
  }

  copy(): SideImage {
    const copy = new SideImage(this.side, this.length / ROW);
    copy.assign(this);
    return copy;
  }

  /** Takes the other's rows. False if they are the same already. */
  assign({ rows: source, orders: counts, length }: SideImage): boolean {
    if (length > this.rows.length) this.reserve(length);
    const { rows, orders } = this;
    let at = 0;
    if (length === this.length) {
      while (
        at < length &&
        rows[at] === source[at] &&
        rows[at + 1] === source[at + 1] &&
        orders[at >> 1] === counts[at >> 1]
      )
        at += ROW;
      if (at === length) return false;
    }
    for (; at < length; at += ROW) {
      rows[at] = source[at];
      rows[at + 1] = source[at + 1];
      orders[at >> 1] = counts[at >> 1];
    }
    this.length = length;
    return true;
  }

  private reserve(length: number): void {
    const rows = new Float64Array(Math.max(length, 2 * this.rows.length));
    const orders = new Uint32Array(rows.length / ROW);
    rows.set(this.rows);
    orders.set(this.orders);
    this.rows = rows;
    this.orders = orders;
  }

  private sortIn(rank: number, amount: number, count: number): void {
    const { rows, orders } = this;
    const last = this.length - ROW;
    let at = last;
    while (at > 0 && rows[at - ROW] >= rank) at -= ROW;
    if (rows[at] === rank) {
      rows[at + 1] = plus(rows[at + 1], amount);
      orders[at >> 1] += count;
      this.length = last;
      return;
    }
    rows.copyWithin(at + ROW, at, last);
    orders.copyWithin((at >> 1) + 1, at >> 1, last >> 1);
    rows[at] = rank;
    rows[at + 1] = amount;
    orders[at >> 1] = count;
  }
}
