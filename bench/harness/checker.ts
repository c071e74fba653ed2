import assert from "node:assert/strict";
import { CYCLE, levelsAt, type Row } from "./market.js";

interface Held {
  seq: number;
  sides: Map<number, number>[];
}

/** Checks the promise on every frame of one client. A fault throws, which ends the benchmark. */
export class Checker {
  merges = 0;
  private readonly books = new Map<string, Held>();

  constructor(private readonly depth: number) {}

  check(text: string): void {
    const { channel_name: name, notification, seq, prev_seq: follows, snapshot } = JSON.parse(text);
    assert.equal(snapshot === true, !this.books.has(name), `a snapshot comes first and once: ${text}`);
    const held = this.books.get(name) ?? { seq: seq - 1, sides: [new Map(), new Map()] };
    this.books.set(name, held);
    assert.equal(follows ?? seq - 1, held.seq, "no message is missing");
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
  }

  /** Whether every book equals the market at this step. */
  holds(step: number): boolean {
    return [...this.books].every(([name, { sides }]) =>
      [-1, 1].every((direction, index) => {
        const rows = levelsAt(Number(/\d+/.exec(name)), direction, step % CYCLE).slice(0, this.depth);
        return (
          sides[index].size === rows.length && rows.every(([price, amount]: Row) => sides[index].get(price) === amount)
        );
      }),
    );
  }
}
