import type { JsonWebKey } from "node:crypto";
import { ApiError, messageOf } from "../../market/errors.js";
import { Backoff } from "../../runtime/backoff.js";
import { type Cancel, type Clock, elapsedMs } from "../../runtime/clock.js";
import type { Log } from "../../runtime/log.js";
import { NO_KEY, parseJwk, parseKeySet, type TokenKey } from "./jwt-key-parser.js";
import { loadJose } from "./jwt-verifier.js";

/** How long a key that the provider has withdrawn may go on working. */
const REFRESH_MS = 300_000;
/** The least time between fetches that clients can cause. */
const COOLDOWN_MS = 10_000;
const TIMEOUT_MS = 5000;
const MAX_BYTES = 1024 * 1024;
const REPEAT_WARNING_MS = 3_600_000;

/** Fetches a document, or rejects with the cause. It is injected, as the code that knows proxies is in `upstream/`. */
export type Downloader = (url: string, maxBytes: number, signal: AbortSignal) => Promise<Buffer>;

/** Tells an address from a file's path. A Windows drive has only one letter. */
export const isUrl = (text: string): boolean => /^\s*[a-z]{2,}:\/\//i.test(text);

/** No error quotes the address, which may hold a secret. */
export function parseKeySetUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isLocal = url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (!url || !(isLocal || url.protocol === "https:"))
    throw new Error("The address of the token keys must be a valid https:// one. Plain http is only for loopback.");
  if (url.username || url.password) throw new Error("The address of the token keys cannot hold a name or password.");
  return url;
}

/**
 * Keeps an identity provider's public keys current. jose's set fetches only when a token arrives, and fails once its
 * cache is old and the provider is down. So this class decides when it reloads, and keeps the last good keys.
 */
export class RemoteKeySet {
  /** Empty until the first good answer. */
  keys: readonly TokenKey[] = [];
  /** For the log. It leaves out the query, which may hold a secret. */
  private readonly name: string;
  private readonly retries = new Backoff({ firstMs: 1000, maxMs: 60_000 });
  private lastAnswer = "";
  private fetching: Promise<void> | undefined;
  private fetchedAt = -Infinity;
  /** Set while the latest fetch has failed. */
  private failure: { cause: string; loggedAt: number } | undefined;
  private aborter: AbortController | undefined;
  private cancelTimer: Cancel | undefined;
  /** Set between `start` and `stop`. */
  private onChange: (() => void) | undefined;

  constructor(
    private readonly url: URL,
    private readonly download: Downloader,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.name = url.origin + url.pathname;
  }

  start(onChange: () => void): void {
    this.onChange = onChange;
    void this.refresh();
  }

  stop(): void {
    this.onChange = undefined;
    this.cancelTimer?.();
    this.aborter?.abort();
  }

  /** Fetches the keys now, or joins the fetch that is under way. It never rejects. */
  async refresh(): Promise<void> {
    if (this.onChange) this.fetching ??= this.fetch();
    await this.fetching;
  }

  /** For a token whose key is unknown. Rejects if the provider cannot be asked, as the token may then be good. */
  async refreshForUnknownKey(): Promise<void> {
    await (elapsedMs(this.clock) - this.fetchedAt >= COOLDOWN_MS ? this.refresh() : this.fetching);
    // Clients take `unauthorized` as final, and try again after this code.
    if (this.failure)
      throw new ApiError("limit_exceeded", "The keys that verify this token cannot be fetched now. Try again.");
  }

  private async fetch(): Promise<void> {
    this.cancelTimer?.();
    this.fetchedAt = elapsedMs(this.clock);
    try {
      const jose = await loadJose();
      if (!this.onChange) return;
      const set = jose.createRemoteJWKSet(this.url, {
        timeoutDuration: TIMEOUT_MS,
        [jose.customFetch]: (href, { signal }) => this.fetchAsJwks(href, signal),
      });
      await set.reload();
      this.accept((set.jwks()?.keys ?? []) as JsonWebKey[]);
    } catch (error) {
      if (this.onChange) this.noteFailure(messageOf(error));
    }
    this.fetching = undefined;
    if (!this.onChange) return;
    this.cancelTimer = this.clock.after(this.failure ? this.retries.next() : REFRESH_MS, () => void this.refresh());
  }

  private async fetchAsJwks(url: string, timeout: AbortSignal): Promise<Response> {
    const aborter = new AbortController();
    this.aborter = aborter;
    timeout.addEventListener("abort", () => aborter.abort(new Error(`no full answer in ${TIMEOUT_MS / 1000} s`)));
    const bytes = await this.download(url, MAX_BYTES, aborter.signal);
    try {
      return Response.json({ keys: parseKeySet(bytes) });
    } catch (error) {
      throw new Error(`the answer ${messageOf(error)}`);
    }
  }

  /** An unfit key is only left out. Refusing the whole set for it would keep withdrawn keys in use. */
  private accept(jwks: JsonWebKey[]): void {
    const faults = new Set<string>();
    const keys = jwks.flatMap((jwk) => {
      try {
        return parseJwk(jwk);
      } catch (error) {
        faults.add(messageOf(error));
        return [];
      }
    });
    if (keys.length === 0) throw new Error(`the answer ${[...faults][0] ?? NO_KEY}`);
    const answer = JSON.stringify(jwks);
    const isNew = answer !== this.lastAnswer;
    if (isNew || this.failure) this.log.info(`Fetched the token keys from ${this.name}: ${keys.length} in use.`);
    this.failure = undefined;
    this.retries.reset();
    if (!isNew) return;
    for (const fault of faults) this.log.warn(`A token key is left out, as ${this.name} ${fault}.`);
    this.lastAnswer = answer;
    this.keys = keys;
    this.onChange?.();
  }

  private noteFailure(cause: string): void {
    const now = elapsedMs(this.clock);
    if (this.failure?.cause === cause && now - this.failure.loggedAt < REPEAT_WARNING_MS) return;
    this.failure = { cause, loggedAt: now };
    const effect = this.keys.length > 0 ? "The known keys stay in use" : "Its tokens are refused until that succeeds";
    this.log.warn(`Could not fetch the token keys from ${this.name}: ${cause}. ${effect}.`);
  }
}
