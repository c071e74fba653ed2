import { plus } from "../decimal.js";
import type { Side } from "./levels.js";

/** Numbers in a row: rank and amount. Not exported, as V8 does not inline exported constants. */
const ROW = 2;

/** A plain array is smaller than a typed one, and lies nearer in memory. The fraction makes V8 store doubles in it. */
const doubles = (length: number): number[] => new Array(length).fill(0.5);

/** An image: one whole side of a book as an upstream sent it. A decoder refills one, so a level costs no object. */
export class SideSnapshot {
  /** Rank and amount in turn, best first. */
  rows: number[];
  /** How many numbers of `rows` are in use. */
  length = 0;
  /** How many orders make up each level; 0 where the upstream does not say. */
  orders: number[];

  constructor(
    readonly side: Side,
    levels = 20,
  ) {
    this.rows = doubles(levels * ROW);
    this.orders = new Array(levels).fill(0);
  }

  clear(): void {
    this.length = 0;
  }

  /** Rows may come in any order, though best first is fastest. Rows at one price add up. */
  add(price: number, amount: number, orders = 0): void {
    const { length } = this;
    if (length === this.rows.length) this.reserve(length + ROW);
    const { rows } = this;
    const rank = price * this.side;
    rows[length] = rank;
    rows[length + 1] = amount;
    this.orders[length >> 1] = orders >>> 0;
    this.length = length + ROW;
    if (length > 0 && rank <= rows[length - ROW]) this.sortIn(rank, amount, orders >>> 0);
  }

  /** For a decoder that has written this many numbers into `rows`, and their `orders`: sorts them as `add` would. */
  settle(length: number): void {
    const { rows } = this;
    let at = Math.min(ROW, length);
    while (at < length && rows[at] > rows[at - ROW]) at += ROW;
    this.length = at;
    for (; at < length; at += ROW) this.add(rows[at] * this.side, rows[at + 1], this.orders[at >> 1]);
  }

  copy(): SideSnapshot {
    const copy = new SideSnapshot(this.side, this.length / ROW);
    copy.assign(this);
    return copy;
  }

  /** Takes the other's rows. False if they are the same already. */
  assign({ rows: source, orders: counts, length }: SideSnapshot): boolean {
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
    const added = Math.max(length - this.rows.length, this.rows.length);
    this.rows = this.rows.concat(doubles(added));
    this.orders = this.orders.concat(new Array(added / ROW).fill(0));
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
