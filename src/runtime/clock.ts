export type Cancel = () => void;

/** Time and timers, injected so that tests need not sleep. */
export interface Clock {
  /** Unix milliseconds with a fraction. Goes back only when the machine's clock is set back by over a second. */
  now(): number;
  /** Monotonic milliseconds, unaffected by setting the machine's clock. If absent, `now` is used. */
  elapsed?(): number;
  after(delayMs: number, callback: () => void): Cancel;
  /** Runs the callback once the input that is already waiting has been handled. */
  defer(callback: () => void): void;
}

/** How often the machine's clock is read, so that a sleep shows at once. */
const SYNC_MS = 5;

let origin = performance.timeOrigin;
let checkedAt = 0;

export const systemClock: Clock = {
  now() {
    const elapsed = performance.now();
    if (elapsed - checkedAt > SYNC_MS) {
      // The monotonic clock stands still while the machine sleeps, and knows nothing of corrections.
      checkedAt = elapsed;
      const lag = Date.now() - (origin + elapsed);
      if (lag > 50 || lag < -1000) origin += lag;
    }
    return origin + elapsed;
  },
  elapsed: () => performance.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(Math.ceil(delayMs), 2 ** 31 - 1));
    return () => clearTimeout(timer);
  },
  defer: (callback) => void setImmediate(callback),
};

/** For measuring how long something takes. */
export const elapsedMs = (clock: Clock): number => clock.elapsed?.() ?? clock.now();

export function every(clock: Clock, intervalMs: number, callback: () => void): Cancel {
  const fire = () => {
    cancel = clock.after(intervalMs, fire);
    callback();
  };
  let cancel = clock.after(intervalMs, fire);
  return () => cancel();
}

/** Unix seconds with microseconds, as the protocol gives time. */
export const unixSeconds = (ms: number): number => Math.round(ms * 1000) / 1e6;
