import { Backoff } from "./backoff.js";

/** A larger batch is followed by a longer pause, which keeps the client within the server's rate limit. */
const PAUSE_MS_PER_CHANNEL = 0.5;

/** Subscribes to channels again after a delay. It batches them, as a request for each could exceed the rate limit. */
export class ChannelRetries {
  private readonly due = new Set<string>();
  private readonly backoff = new Backoff();
  private lastBatchSize = 0;

  constructor(private readonly resubscribe: (channels: string[]) => void) {}

  add(channel: string): void {
    if (this.due.size === 0) this.backoff.retry(() => this.flush(), this.lastBatchSize * PAUSE_MS_PER_CHANNEL);
    this.due.add(channel);
  }

  delete(channel: string): void {
    if (this.due.delete(channel) && this.due.size === 0) this.backoff.cancel();
  }

  clear(): void {
    this.due.clear();
    this.backoff.cancel();
  }

  private flush(): void {
    const channels = [...this.due];
    this.lastBatchSize = channels.length;
    this.due.clear();
    this.resubscribe(channels);
  }
}
