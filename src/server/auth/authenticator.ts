import { createHash } from "node:crypto";
import { FULL_GRANT } from "../../channels/grant.js";
import { ApiError } from "../../market/errors.js";
import type { Clock } from "../../runtime/clock.js";
import { PerAddressMap } from "../limits/client-address.js";
import { TokenBucket } from "../limits/token-bucket.js";
import { checkValidity, type TokenPolicy, tokenError } from "./jwt-claims.js";
import { isPublicKeyAlgorithm, type TokenKey } from "./jwt-key-parser.js";
import { type Credential, candidateKeys, decodeToken, looksLikeToken, verifyToken } from "./jwt-verifier.js";
import type { RemoteKeySet } from "./remote-key-set.js";

const WRONG_KEYS_AT_ONCE = 10;
const WRONG_KEYS_PER_SECOND = 1;
/** A signature cannot be guessed, so these only bound the CPU time that one address's forgeries can take. */
const FAILED_CHECKS_AT_ONCE = 500;
const FAILED_CHECKS_PER_SECOND = 100;
const MAX_REMEMBERED_TOKENS = 10_000;

/** Keys are looked up by their digests, so that timing reveals nothing of a key. */
const digest = (key: string): string => createHash("sha256").update(key).digest("hex");

function remember<Value>(cache: Map<string, Value>, fingerprint: string, value: Value): void {
  if (cache.size >= MAX_REMEMBERED_TOKENS) cache.clear();
  cache.set(fingerprint, value);
}

/** The credential of every client of a server that needs no key. */
export const ANONYMOUS: Credential = { grant: FULL_GRANT };

/** Checks the API keys and tokens of one role, and slows down an address that keeps sending wrong ones. */
export class Authenticator {
  private digests = new Set<string>();
  private tokenKeys: readonly TokenKey[] = [];
  /** Tokens by digest, so that a client that polls has its signature checked only once, be it good or bad. */
  private readonly verified = new Map<string, Credential>();
  private readonly refused = new Map<string, ApiError>();
  private readonly wrongKeys = new PerAddressMap(() => new TokenBucket(WRONG_KEYS_PER_SECOND, WRONG_KEYS_AT_ONCE));
  private readonly failedChecks = new PerAddressMap(
    () => new TokenBucket(FAILED_CHECKS_PER_SECOND, FAILED_CHECKS_AT_ONCE),
  );

  constructor(
    private readonly purpose: string,
    private readonly clock: Clock,
    private readonly policy: TokenPolicy = {},
    /** It locks the server even before it has any keys. Its keys arrive through `replaceTokenKeys`. */
    private readonly remote?: RemoteKeySet,
  ) {}

  get isEmpty(): boolean {
    return this.digests.size === 0 && !this.takesTokens;
  }

  get takesTokens(): boolean {
    return this.tokenKeys.length > 0 || this.remote !== undefined;
  }

  replaceKeys(keys: readonly string[]): void {
    this.digests = new Set(keys.map(digest));
  }

  replaceTokenKeys(keys: readonly TokenKey[]): void {
    this.tokenKeys = keys;
    this.verified.clear();
    this.refused.clear();
  }

  /** False once the key behind the credential has been withdrawn. */
  isCurrent({ fingerprint }: Credential): boolean {
    if (fingerprint === undefined) return this.isEmpty;
    return this.digests.has(fingerprint) || this.tokenKeys.some((key) => key.fingerprint === fingerprint);
  }

  /** Throws, or rejects with, an ApiError. It returns a promise only for what looks like a token and is not cached. */
  check(key: string, address: string): Credential | Promise<Credential> {
    if (this.isEmpty) return ANONYMOUS;
    const fingerprint = digest(key);
    const known = this.verified.get(fingerprint);
    if (known) return this.unexpired(known);
    const mayBeToken = this.takesTokens && looksLikeToken(key);
    return mayBeToken ? this.checkToken(key, fingerprint, address) : this.checkKey(fingerprint, address);
  }

  /** After many failures even the right key is refused, since otherwise guessing would be no slower. */
  private checkKey(fingerprint: string, address: string): Credential {
    const allowance = this.wrongKeys.of(address);
    if (allowance.isSpent(this.clock.now())) {
      throw new ApiError("limit_exceeded", "Too many wrong keys have come from this address. Wait a second.");
    }
    if (this.digests.has(fingerprint)) return { grant: FULL_GRANT, fingerprint };
    allowance.spend(1);
    throw new ApiError("unauthorized", `That is not a key for ${this.purpose}.`);
  }

  /** The cheap checks come first, so that a token that is stale or meant for another server costs its address nothing. */
  private async checkToken(key: string, fingerprint: string, address: string): Promise<Credential> {
    const token = await decodeToken(key);
    if (!token) return this.checkKey(fingerprint, address);
    // An API key may itself be a JWT, whose signature makes it too long to guess.
    if (this.digests.has(fingerprint)) return { grant: FULL_GRANT, fingerprint };
    const expiresAt = checkValidity(token.payload, this.policy, this.clock.now());
    const refusal = this.refused.get(fingerprint);
    if (refusal) throw refusal;
    if (this.remote && isPublicKeyAlgorithm(token.alg) && candidateKeys(token, this.tokenKeys).length === 0)
      await this.remote.refreshForUnknownKey();
    const { tokenKeys } = this;
    const candidates = candidateKeys(token, tokenKeys);
    const allowance = this.failedChecks.of(address);
    if (candidates.length > 0 && allowance.isSpent(this.clock.now()))
      throw new ApiError("limit_exceeded", "Too many invalid tokens have come from this address. Wait a second.");
    let credential: Credential;
    try {
      credential = { ...(await verifyToken(token, candidates, this.policy)), expiresAt };
    } catch (error) {
      allowance.spend(candidates.length);
      // A token with no candidate is not remembered, as its key may yet be fetched.
      if (error instanceof ApiError && candidates.length > 0 && tokenKeys === this.tokenKeys)
        remember(this.refused, fingerprint, error);
      throw error;
    }
    if (!this.isCurrent(credential)) throw tokenError("was signed by a key that has just been withdrawn");
    remember(this.verified, fingerprint, credential);
    return this.unexpired(credential);
  }

  private unexpired(credential: Credential): Credential {
    if (this.clock.now() >= (credential.expiresAt ?? Infinity)) throw tokenError("has expired");
    return credential;
  }
}
