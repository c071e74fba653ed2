import assert from "node:assert/strict";
import { CYCLE, levelsAt, type Row } from "./market.js";

interface Held {
  seq: number;
  sides: Map<number, number>[];
}

/** Checks the promise on every frame of one client. A fault throws, which ends the benchmark. */
export class Checker {
  frames = 0;
  merges = 0;
  private readonly books = new Map<string, Held>();

  /** `checksEveryBook` also compares each book on the way with those that the market has had. */
  constructor(
    private readonly depth: number,
    private readonly checksEveryBook = false,
  ) {}

  get size(): number {
    return this.books.size;
  }

  check(text: string, frame = JSON.parse(text)): void {
    const { channel_name: name, notification, seq, prev_seq: follows, snapshot, stale } = frame;
    assert.equal(snapshot === true, !this.books.has(name), `a snapshot comes first and once: ${text}`);
    const held = this.books.get(name) ?? { seq: seq - 1, sides: [new Map(), new Map()] };
    this.books.set(name, held);
    assert.equal(follows ?? seq - 1, held.seq, "no message is missing");
    this.frames++;
    if (follows) this.merges++;
    held.seq = seq;
    for (const [index, side] of ["bid", "ask"].entries()) {
      const levels = held.sides[index];
      for (const [price, old, amount] of notification[`${side}_changes`]) {
        assert.equal(old, levels.get(price) ?? 0, "old is what the client holds");
        if (amount === 0) levels.delete(price);
        else levels.set(price, amount);
      }
      let total = 0;
      for (const amount of levels.values()) total += amount;
      assert.equal(notification[`total_${side}_amount`], total, "the total is exact");
    }
    // Before the upstream has delivered, a book is empty and says that it is stale.
    if (!this.checksEveryBook || (stale && held.sides.every(({ size }) => size === 0))) return;
    assert.ok(
      this.booksOf(name).some((book) => isSame(held, book)),
      `the market never had the book after ${text}`,
    );
  }

  /** Whether every book equals the market at this step. */
  holds(step: number): boolean {
    return [...this.books].every(([name, held]) => isSame(held, this.booksOf(name)[step % CYCLE]));
  }

  /** The channel's true bids and asks at each step of the cycle. */
  private booksOf(name: string): Row[][][] {
    const instrument = Number(/\d+/.exec(name));
    const key = `${instrument} ${this.depth}`;
    const books =
      trueBooks.get(key) ??
      Array.from({ length: CYCLE }, (_, step) =>
        [-1, 1].map((direction) => levelsAt(instrument, direction, step).slice(0, this.depth)),
      );
    trueBooks.set(key, books);
    return books;
  }
}

const trueBooks = new Map<string, Row[][][]>();

const isSame = ({ sides }: Held, book: Row[][]): boolean =>
  book.every(
    (rows, side) =>
      sides[side].size === rows.length && rows.every(([price, amount]) => sides[side].get(price) === amount),
  );
