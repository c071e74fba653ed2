export interface BackoffPolicy {
  firstMs: number;
  maxMs: number;
  /** Each wait is longer by up to this fraction, at random, so that many sockets do not all retry at once. */
  jitter?: number;
}

/** Exponential backoff: the wait before each retry is twice the last, up to a limit. */
export class Backoff {
  /** The present wait, without jitter. */
  delayMs: number;

  constructor(private readonly policy: BackoffPolicy) {
    this.delayMs = policy.firstMs;
  }

  /** Gives the present wait with its jitter, and doubles it for the next time. */
  next(): number {
    const { delayMs, policy } = this;
    this.delayMs = Math.min(2 * delayMs, policy.maxMs);
    return withJitter(delayMs, policy);
  }

  reset(): void {
    this.delayMs = this.policy.firstMs;
  }
}

export const withJitter = (delayMs: number, { jitter = 0 }: BackoffPolicy): number =>
  delayMs * (1 + jitter * Math.random());
