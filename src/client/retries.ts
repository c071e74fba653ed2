import { Backoff } from "./backoff.js";

/** A round of many channels is followed by a longer pause, which keeps the client within the server's rate limit. */
const PAUSE_MS_PER_CHANNEL = 0.5;

/** Channels that are to be asked for again. They go in rounds, as a request for each would be too many requests. */
export class Retries {
  private readonly due = new Set<string>();
  private readonly backoff = new Backoff();
  private lastRoundSize = 0;

  constructor(private readonly askAgain: (channels: string[]) => void) {}

  add(channel: string): void {
    if (this.due.size === 0) this.backoff.retry(() => this.round(), this.lastRoundSize * PAUSE_MS_PER_CHANNEL);
    this.due.add(channel);
  }

  delete(channel: string): void {
    if (this.due.delete(channel) && this.due.size === 0) this.backoff.cancel();
  }

  clear(): void {
    this.due.clear();
    this.backoff.cancel();
  }

  private round(): void {
    const channels = [...this.due];
    this.lastRoundSize = channels.length;
    this.due.clear();
    this.askAgain(channels);
  }
}
