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
    const timer = { at: this.#time + delayMs, delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  defer(callback) {
    this.after(0, callback);
  }

  get timerCount() {
    return this.#timers.size;
  }

  /** As a laptop that sleeps: the machine's clock moves on, while timers stand still. */
  sleep(ms) {
    this.#setBy += ms;
  }

  /** As a virtual machine that is paused: each timer that is overdue fires once. */
  jump(ms) {
    this.#time += ms;
    this.advance(0);
  }

  /** As `jump`, but only the timers that were set with this delay fire. The others stay overdue. */
  jumpOnly(delayMs, ms) {
    this.#time += ms;
    for (const timer of [...this.#timers])
      if (timer.delayMs === delayMs && timer.at <= this.#time && this.#timers.delete(timer)) timer.callback();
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
