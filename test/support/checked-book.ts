import assert from "node:assert/strict";

/** A client's book that checks the protocol's promise on every frame. It shares no code with the server. */
export class CheckedBook {
  frames = [];
  trades = [];
  tradesDropped = 0;
  stale = false;
  staleReason = undefined;
  source = undefined;
  sourceDepth = undefined;
  /** Called after each frame has been applied. */
  onFrame = (_frame) => {};
  #bids = new Map();
  #asks = new Map();
  #depth;

  constructor(name) {
    this.#depth = Number(name.split(".").at(-2)) || Infinity;
  }

  get bids() {
    return [...this.#bids].sort(([a], [b]) => b - a);
  }

  get asks() {
    return [...this.#asks].sort(([a], [b]) => a - b);
  }

  apply(frame) {
    const previous = this.frames.at(-1);
    const { notification } = frame;
    assert.equal(
      Object.keys(notification).join(),
      "trades,bid_changes,ask_changes,total_bid_amount,total_ask_amount,time",
    );
    assert.equal(frame.snapshot, previous ? undefined : true, "only the first frame is a snapshot");
    if (previous) {
      assert.equal(frame.prev_seq ?? frame.seq - 1, previous.seq, "seq follows on");
      assert.ok(frame.seq > previous.seq && notification.time >= previous.notification.time, "nothing goes back");
    } else {
      assert.deepEqual(notification.trades, []);
    }
    this.#applySide(this.#bids, -1, notification.bid_changes, notification.total_bid_amount);
    this.#applySide(this.#asks, 1, notification.ask_changes, notification.total_ask_amount);
    this.stale = frame.stale === true;
    this.staleReason = frame.stale_reason;
    assert.equal(typeof frame.stale_reason, this.stale ? "string" : "undefined", "stale comes with its reason");
    if (!previous || "source" in frame) assert.notEqual(frame.source, this.source, "a source is told when it is new");
    this.source = frame.source ?? this.source;
    if ("source_depth" in frame) this.sourceDepth = frame.source_depth;
    this.trades.push(...notification.trades);
    this.tradesDropped += frame.trades_dropped ?? 0;
    this.frames.push(frame);
    this.onFrame(frame);
  }

  #applySide(levels, direction, changes, total) {
    let last = -Infinity;
    for (const [price, old, now] of changes) {
      assert.ok(price * direction > last, "rows come best first, each price once");
      assert.equal(old, levels.get(price) ?? 0, "old is what the client holds");
      assert.ok(old !== now && now >= 0, "every row is a change");
      last = price * direction;
      if (now === 0) levels.delete(price);
      else levels.set(price, now);
    }
    assert.ok(levels.size <= this.#depth, "no more levels than the depth");
    assert.equal(total, exactTotal(levels.values()), "the total is exact");
  }
}

/** Sums amounts of up to 8 decimals as integers. */
function exactTotal(amounts) {
  let units = 0n;
  for (const amount of amounts) {
    const whole = Math.floor(amount);
    units += BigInt(whole) * 100_000_000n + BigInt(Math.round((amount - whole) * 1e8));
  }
  return Number(`${units}e-8`);
}
