import assert from "node:assert/strict";

/** What a client of a quote or candle channel holds. */
export class FollowedState {
  frames = [];
  source = undefined;
  #bars = new Map();

  get latest() {
    return this.frames.at(-1).notification;
  }

  get stale() {
    return this.frames.at(-1).stale === true;
  }

  get staleReason() {
    return this.frames.at(-1).stale_reason;
  }

  get bars() {
    return [...this.#bars.values()].sort(([a], [b]) => a - b);
  }

  apply(frame) {
    const previous = this.frames.at(-1);
    assert.equal(frame.snapshot, previous ? undefined : true, "only the first frame is a snapshot");
    if (previous) assert.equal(frame.prev_seq ?? frame.seq - 1, previous.seq, "seq follows on");
    assert.equal(typeof frame.stale_reason, frame.stale ? "string" : "undefined", "stale comes with its reason");
    if (!previous || "source" in frame) assert.notEqual(frame.source, this.source, "a source is told when it is new");
    this.source = frame.source ?? this.source;
    for (const bar of frame.notification.candles ?? []) this.#bars.set(bar[0], bar);
    this.frames.push(frame);
  }
}
