/** A token bucket. It can be overdrawn, so that work whose cost shows only afterwards is paid for too. */
export class Allowance {
  private left: number;
  private checkedAt = 0;

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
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

/** Requests may come in bursts of this many seconds' worth. */
export const BURST_SECONDS = 5;
const MAX_ADDRESSES = 50_000;

/** An allowance for each address, in bounded memory. */
export class Allowances {
  private readonly byAddress = new Map<string, Allowance>();

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {}

  of(address: string): Allowance {
    let allowance = this.byAddress.get(address);
    if (!allowance) {
      if (this.byAddress.size >= MAX_ADDRESSES) this.byAddress.clear();
      allowance = new Allowance(this.perSecond, this.burst);
      this.byAddress.set(address, allowance);
    }
    return allowance;
  }
}
