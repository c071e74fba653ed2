import { createHash } from "node:crypto";
import { FULL_GRANT } from "../../channels/grant.js";
import { ApiError } from "../../market/errors.js";
import type { Clock } from "../../runtime/clock.js";
import { PerAddressMap } from "../limits/client-address.js";
import { TokenBucket } from "../limits/token-bucket.js";
import type { TokenKey } from "./jwt-key-parser.js";
import { type Credential, looksLikeToken, tokenError, verifyToken } from "./jwt-verifier.js";

const WRONG_KEYS_AT_ONCE = 10;
const WRONG_KEYS_PER_SECOND = 1;
const MAX_REMEMBERED_TOKENS = 10_000;

/** Keys are looked up by their digests, so that timing reveals nothing of a key. */
const digest = (key: string): string => createHash("sha256").update(key).digest("hex");

/** The credential of every client of a server that needs no key. */
export const ANONYMOUS: Credential = { grant: FULL_GRANT };

/** Checks the API keys and tokens of one role, and slows down an address that keeps sending wrong ones. */
export class Authenticator {
  private digests = new Set<string>();
  private tokenKeys: readonly TokenKey[] = [];
  /** Verified tokens by digest, so that a client that polls has its signature checked only once. */
  private readonly verified = new Map<string, Credential>();
  private readonly failures = new PerAddressMap(() => new TokenBucket(WRONG_KEYS_PER_SECOND, WRONG_KEYS_AT_ONCE));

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

  /** False once the key behind the credential has been withdrawn. */
  isCurrent({ fingerprint }: Credential): boolean {
    if (fingerprint === undefined) return this.isEmpty;
    return this.digests.has(fingerprint) || this.tokenKeys.some((key) => key.fingerprint === fingerprint);
  }

  /**
   * Throws, or rejects with, an ApiError. It returns a promise only for a token that is not cached. After many
   * failures even the right key is refused, since otherwise guessing would be no slower.
   */
  check(key: string, address: string): Credential | Promise<Credential> {
    if (this.isEmpty) return ANONYMOUS;
    const failures = this.failures.of(address);
    if (failures.isSpent(this.clock.now())) {
      throw new ApiError("limit_exceeded", "Too many wrong keys have come from this address. Wait a second.");
    }
    const fingerprint = digest(key);
    if (this.digests.has(fingerprint)) return { grant: FULL_GRANT, fingerprint };
    const known = this.verified.get(fingerprint);
    if (known) return this.unexpired(known);
    if (this.tokenKeys.length > 0 && looksLikeToken(key)) return this.verify(key, failures);
    failures.spend(1);
    throw new ApiError("unauthorized", `That is not a key for ${this.purpose}.`);
  }

  private async verify(token: string, failures: TokenBucket): Promise<Credential> {
    const credential = await verifyToken(token, this.tokenKeys, this.clock.now());
    if (!credential) {
      failures.spend(1);
      throw new ApiError("unauthorized", "The token is not signed by a key of this server, with that key's algorithm.");
    }
    if (!this.isCurrent(credential)) throw tokenError("was signed by a key that has just been withdrawn");
    if (this.verified.size >= MAX_REMEMBERED_TOKENS) this.verified.clear();
    this.verified.set(digest(token), credential);
    return this.unexpired(credential);
  }

  private unexpired(credential: Credential): Credential {
    if (this.clock.now() >= (credential.expiresAt ?? Infinity)) throw tokenError("has expired");
    return credential;
  }
}
