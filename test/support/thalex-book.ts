import assert from "node:assert/strict";

/** A book built from pushes as Thalex documents them. It is as strict as the least forgiving client. */
export class ThalexBook {
  constructor(pushes) {
    const sides = { bid: new Map(), ask: new Map() };
    for (const { notification, snapshot } of pushes) {
      assert.equal(typeof notification.time, "number");
      for (const [side, levels] of Object.entries(sides)) {
        if (snapshot) levels.clear();
        for (const row of notification[`${side}_changes`] ?? []) {
          assert.equal(row.length, 3);
          if (row[1] === 0) assert.ok(levels.delete(row[0]), "only a level that is held is deleted");
          else levels.set(row[0], row[1]);
        }
      }
    }
    this.bids = [...sides.bid].sort(([a], [b]) => b - a);
    this.asks = [...sides.ask].sort(([a], [b]) => a - b);
  }
}
