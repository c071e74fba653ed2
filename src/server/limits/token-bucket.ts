/** The balance may go below zero, so that a cost that is known only after the work can still be charged. */
export class TokenBucket {
  private left: number;
  private checkedAt = 0;

  constructor(
    readonly perSecond: number,
    protected readonly burst: number,
  ) {
    this.left = burst;
  }

  isSpent(nowMs: number): boolean {
    this.left = Math.min(this.burst, this.left + (Math.max(0, nowMs - this.checkedAt) * this.perSecond) / 1000);
    this.checkedAt = nowMs;
    return this.left < 1;
  }

  spend(amount: number): void {
    this.left -= amount;
  }
}
