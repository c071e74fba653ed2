import type { ApiKey } from "./api-key.js";
import { Backoff } from "./backoff.js";
import { streamError } from "./subscription.js";
import type { StreamError } from "./types.js";
import type { Reply } from "./wire.js";

export const LOGIN_ID = "login";

/** The fraction of a token's remaining time after which it is renewed. The rest is left for failed attempts. */
const RENEW_AFTER = 2 / 3;
/** Limits the rate of renewals if the `apiKey` function keeps returning the same token. */
const SHORTEST_WAIT_MS = 100;
const LONGEST_WAIT_MS = 86_400_000;

export interface LoginEvents {
  send(request: object): void;
  /** Other requests may follow now. */
  ready(): void;
  failed(error: StreamError): void;
}

/** Logs one connection in, and renews its token on that same connection, so that its books go on unbroken. */
export class Login {
  isReady = false;
  private isAccepted = false;
  private isClosed = false;
  private renewal: ReturnType<typeof setTimeout> | undefined;
  private readonly retries = new Backoff();

  constructor(
    private readonly key: ApiKey,
    private readonly events: LoginEvents,
  ) {}

  start(): void {
    if (this.key.isRenewable) this.renew();
    else this.authenticate(this.key.latest);
  }

  /** The server says how long the token has left, as this machine's clock may be wrong. */
  answered({ error, expires_in: secondsLeft }: Reply): void {
    if (error) {
      this.fail(streamError(error.code, error.message));
      return;
    }
    this.isAccepted = true;
    if (secondsLeft === undefined || !this.key.isRenewable) return;
    const waitMs = Math.min(LONGEST_WAIT_MS, Math.max(SHORTEST_WAIT_MS, secondsLeft * 1000 * RENEW_AFTER));
    this.renewal = setTimeout(() => this.renew(), waitMs);
  }

  stop(): void {
    this.isClosed = true;
    clearTimeout(this.renewal);
    this.retries.cancel();
  }

  private renew(): void {
    this.key.renew().then(
      (token) => this.isClosed || this.authenticate(token),
      (error: StreamError) => this.isClosed || this.fail(error),
    );
  }

  private authenticate(key: string | undefined): void {
    if (key) this.events.send({ action: "authenticate", api_key: key, id: LOGIN_ID });
    if (this.isReady) return;
    this.isReady = true;
    this.events.ready();
  }

  /** A failed renewal is only retried, since the old token works until the server closes the connection. */
  private fail(error: StreamError): void {
    if (this.isAccepted) this.retries.retry(() => this.renew());
    else this.events.failed(error);
  }
}
