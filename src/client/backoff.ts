const FIRST_MS = 250;
const LONGEST_MS = 10_000;
/** After this long without a retry, the delay starts again from the shortest. */
const RESET_AFTER_MS = 30_000;

/** Schedules retries with growing delays. Jitter keeps a restarted server's clients from all returning at once. */
export class Backoff {
  private attempts = 0;
  private lastAt = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;

  retry(action: () => void, atLeastMs = 0): void {
    this.cancel();
    if (Date.now() - this.lastAt > RESET_AFTER_MS) this.attempts = 0;
    this.lastAt = Date.now();
    const delayMs = Math.min(LONGEST_MS, FIRST_MS * 2 ** this.attempts++) * (0.5 + Math.random() / 2);
    this.timer = setTimeout(action, Math.max(atLeastMs, delayMs));
  }

  cancel(): void {
    clearTimeout(this.timer);
  }
}
