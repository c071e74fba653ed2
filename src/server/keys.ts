import { createHash } from "node:crypto";
import { FULL_GRANT } from "../channels/grant.js";
import { Refusal } from "../market/refusal.js";
import type { Clock } from "../runtime/clock.js";
import { Allowance, PerAddress } from "./allowance.js";
import type { TokenKey } from "./token-keys.js";
import { expired, looksLikeToken, type Pass, UnfitToken, verifyToken } from "./tokens.js";

const WRONG_KEYS_AT_ONCE = 10;
const WRONG_KEYS_PER_SECOND = 1;
const MAX_REMEMBERED_TOKENS = 10_000;

/** Keys are looked up by their digests, so that timing reveals nothing of a key. */
const digest = (key: string): string => createHash("sha256").update(key).digest("hex");

/** For a server that needs no key. */
export const OPEN_PASS: Pass = { grant: FULL_GRANT };

/** The keys of one role, and those that verify its tokens. */
export class Keys {
  private digests = new Set<string>();
  private tokenKeys: readonly TokenKey[] = [];
  /** By digest, so that a client that polls has its signature checked only once. */
  private readonly verified = new Map<string, Pass>();
  private readonly failures = new PerAddress(() => new Allowance(WRONG_KEYS_PER_SECOND, WRONG_KEYS_AT_ONCE));

  constructor(
    private readonly purpose: string,
    private readonly clock: Clock,
  ) {}

  get isEmpty(): boolean {
    return this.digests.size + this.tokenKeys.length === 0;
  }

  replace(keys: readonly string[], tokenKeys: readonly TokenKey[] = []): void {
    this.digests = new Set(keys.map(digest));
    this.tokenKeys = tokenKeys;
    this.verified.clear();
  }

  /** False once the key behind the pass has been withdrawn. */
  honours({ fingerprint }: Pass): boolean {
    if (fingerprint === undefined) return this.isEmpty;
    return this.digests.has(fingerprint) || this.tokenKeys.some((key) => key.fingerprint === fingerprint);
  }

  /**
   * Throws, or rejects with, a Refusal. Only a token that is new to us takes a promise. After many failures even the
   * right key is refused, or guessing would be no slower.
   */
  check(key: string, address: string): Pass | Promise<Pass> {
    if (this.isEmpty) return OPEN_PASS;
    const failures = this.failures.of(address);
    if (failures.isSpent(this.clock.now())) {
      throw new Refusal("limit_exceeded", "Too many wrong keys have come from this address. Wait a second.");
    }
    const fingerprint = digest(key);
    if (this.digests.has(fingerprint)) return { grant: FULL_GRANT, fingerprint };
    const known = this.verified.get(fingerprint);
    if (known) return this.unexpired(known);
    if (this.tokenKeys.length > 0 && looksLikeToken(key)) return this.verify(key, failures);
    failures.spend(1);
    throw new Refusal("unauthorized", `That is not a key for ${this.purpose}.`);
  }

  private async verify(token: string, failures: Allowance): Promise<Pass> {
    const pass = await verifyToken(token, this.tokenKeys, this.clock.now());
    if (!pass) {
      failures.spend(1);
      throw new Refusal("unauthorized", "The token is not signed by a key of this server, with that key's algorithm.");
    }
    if (!this.honours(pass)) throw new UnfitToken("was signed by a key that has just been withdrawn");
    if (this.verified.size >= MAX_REMEMBERED_TOKENS) this.verified.clear();
    this.verified.set(digest(token), pass);
    return this.unexpired(pass);
  }

  private unexpired(pass: Pass): Pass {
    if (this.clock.now() >= (pass.expiresAt ?? Infinity)) throw expired();
    return pass;
  }
}
