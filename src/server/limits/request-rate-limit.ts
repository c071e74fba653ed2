import { TokenBucket } from "./token-bucket.js";

/** Requests may come in bursts of this many seconds' worth. */
const BURST_SECONDS = 5;
/** Each this many bytes count as an extra request, as a long request names many channels. */
const BYTES_PER_CHARGE = 256;

/** How many requests one of this length counts as. */
export const weightOf = (bytes: number): number => 1 + Math.floor(bytes / BYTES_PER_CHARGE);

/** Limits the requests of one WebSocket or one HTTP address: their rate, and how many may be queued. */
export class RequestRateLimit extends TokenBucket {
  /** The total weight of the requests that have arrived and not yet run. */
  queued = 0;

  constructor(perSecond: number) {
    super(perSecond, perSecond * BURST_SECONDS);
  }

  get isQueueFull(): boolean {
    return this.queued >= this.burst;
  }
}
