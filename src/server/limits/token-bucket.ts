/** A token bucket. It can be overdrawn, so that work whose cost shows only afterwards is paid for too. */
export class TokenBucket {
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
/** Each this many bytes count as an extra request, as a long request names many channels. */
const BYTES_PER_CHARGE = 256;

/** How many requests one of this length counts as. */
export const weightOf = (bytes: number): number => 1 + Math.floor(bytes / BYTES_PER_CHARGE);

/** A record for each address, in bounded memory. */
export class PerAddress<Kept> {
  private readonly byAddress = new Map<string, Kept>();

  constructor(private readonly create: () => Kept) {}

  of(address: string): Kept {
    let kept = this.byAddress.get(address);
    if (!kept) {
      if (this.byAddress.size >= MAX_ADDRESSES) this.byAddress.clear();
      kept = this.create();
      this.byAddress.set(address, kept);
    }
    return kept;
  }
}
