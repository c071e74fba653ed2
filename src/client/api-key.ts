import { streamError } from "./subscription.js";
import type { ClientOptions } from "./types.js";

const FETCH_TIMEOUT_MS = 10_000;

/** A client's key: a fixed one, or the latest token that its function gave. */
export class ApiKey {
  latest: string | undefined;
  private readonly supply: (() => string | Promise<string>) | undefined;
  private fetching: Promise<string> | undefined;

  constructor({ apiKey }: ClientOptions) {
    if (typeof apiKey === "function") this.supply = apiKey;
    else this.latest = apiKey;
  }

  get isRenewable(): boolean {
    return this.supply !== undefined;
  }

  /** Calls the function for a new token. Concurrent calls share one result. Rejects with a StreamError. */
  renew(): Promise<string> {
    this.fetching ??= this.fetch().finally(() => {
      this.fetching = undefined;
    });
    return this.fetching;
  }

  private async fetch(): Promise<string> {
    // Unlike a timer, this keeps no process alive.
    const signal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
    const tooLate = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    try {
      const token = await Promise.race([this.supply?.(), tooLate]);
      if (typeof token !== "string" || token.trim() === "") throw new TypeError("It must give a string.");
      this.latest = token.trim();
      return this.latest;
    } catch (cause) {
      // The cause's own message may quote a secret.
      throw Object.assign(streamError("disconnected", "The apiKey function gave no token."), { cause });
    }
  }
}
