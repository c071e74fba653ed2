import { createHash, timingSafeEqual } from "node:crypto";
import { Refusal } from "../market/refusal.js";
import type { Clock } from "../runtime/clock.js";
import { Allowance, PerAddress } from "./allowance.js";

const WRONG_KEYS_AT_ONCE = 10;
const WRONG_KEYS_PER_SECOND = 1;

/** Keys are compared as digests of equal length, so that timing does not reveal a key's length. */
const digest = (key: string): Buffer => createHash("sha256").update(key).digest();

/** The keys of one role. */
export class Keys {
  private readonly digests: Buffer[];
  private readonly failures = new PerAddress(() => new Allowance(WRONG_KEYS_PER_SECOND, WRONG_KEYS_AT_ONCE));

  constructor(
    keys: readonly string[],
    private readonly purpose: string,
    private readonly clock: Clock,
  ) {
    this.digests = keys.map(digest);
  }

  get isEmpty(): boolean {
    return this.digests.length === 0;
  }

  /** Throws a Refusal. After many failures even the right key is refused, or guessing would be no slower. */
  check(key: string, address: string): void {
    if (this.isEmpty) return;
    const failures = this.failures.of(address);
    if (failures.isSpent(this.clock.now())) {
      throw new Refusal("limit_exceeded", "Too many wrong keys have come from this address. Wait a second.");
    }
    const given = digest(key);
    if (this.digests.filter((known) => timingSafeEqual(known, given)).length > 0) return;
    failures.spend(1);
    throw new Refusal("unauthorized", `That is not a key for ${this.purpose}.`);
  }
}
