/** A clock that moves only when told to. */
export class SteppedClock {
  #time = 1_700_000_000_000;
  #setBy = 0;
  #timers = new Set();

  now() {
    return this.#time + this.#setBy;
  }

  elapsed() {
    return this.#time;
  }

  /** As when the machine's clock is set, which moves no timer. */
  set(unixMs) {
    this.#setBy = unixMs - this.#time;
  }

  after(delayMs, callback) {
    const timer = { at: this.#time + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  defer(callback) {
    this.after(0, callback);
  }

  /** As a machine that slept: each timer that is overdue fires once. */
  jump(ms) {
    this.#time += ms;
    this.advance(0);
  }

  advance(ms) {
    const end = this.#time + ms;
    for (;;) {
      const [next] = [...this.#timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.#timers.delete(next);
      this.#time = Math.max(this.#time, next.at);
      next.callback();
    }
    this.#time = end;
  }
}
