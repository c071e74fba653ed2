import { WebSocket } from "ws";
import { messageOf } from "../market/errors.js";
import { Backoff, withJitter } from "../runtime/backoff.js";
import { type Cancel, elapsedMs, every } from "../runtime/clock.js";
import type { Environment, SocketObserver } from "../runtime/environment.js";
import { type Fault, regionalBlock } from "./fault.js";
import type { SlidingWindowLimiter } from "./rate-limiter.js";

export type Message = string | Buffer;

export interface SocketOptions {
  url: string;
  headers?: Record<string, string>;
  /** Sent first on each new socket. */
  greeting?: Message;
  heartbeat?: { message: Message; everyMs: number };
  /** Values to remove from any error text before it is shown. */
  secrets: string[];
  /** Called once the socket has closed or failed, perhaps more than once. */
  closed?(): void;
}

/** The count of attempts to connect that a source's sockets share, and the part of it (0 to 1) that one may use. */
export interface Budget {
  attempts: SlidingWindowLimiter;
  share: number;
}

export interface SocketHandler<E> {
  /** Called at each attempt to connect, so that new credentials are picked up. */
  options(): E;
  opened(): void;
  frame(frame: Buffer, isBinary: boolean): void;
  /** Tells an observer which frames are market data. None is, if this is absent. */
  holdsData?(frame: Buffer, isBinary: boolean): boolean;
  /** A ping, a pong or a heartbeat has gone out. */
  pinged?(): void;
  dropped(fault: Fault): void;
}

const HTTP_REFUSALS: Record<number, Fault["refused"]> = { 401: "login", 403: "login", 418: "load", 429: "load" };
const MAX_REASON_LENGTH = 300;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;
const PING_MS = 5000;
const SILENCE_MS = 15_000;
const RETRY = { firstMs: 500, maxMs: 30_000, jitter: 0.5 };
const REFUSED_RETRY_MS = { load: 60_000, region: 60_000, login: 300_000 };
const LOGIN_CHECK_MS = 2000;
/** Brokers cut sockets just after accepting them, so only a socket that lasted resets the back-off. */
const STABLE_MS = 30_000;

/** One upstream WebSocket that reconnects for ever and notices silence. */
export class ReconnectingSocket<E extends SocketOptions> {
  /** Why the socket is not open, once it has failed. */
  fault: Fault | undefined;
  /** The options of the latest attempt to connect. */
  options: E | undefined;
  /** Set once another socket is taking over. The socket's end is then expected, and it is not opened again. */
  isRetiring = false;
  private socket: WebSocket | undefined;
  private observer: SocketObserver | undefined;
  private cancel: Cancel = () => {};
  private readonly backoff = new Backoff(RETRY);
  private startedAt = 0;

  constructor(
    private readonly handler: SocketHandler<E>,
    private readonly budget: Budget,
    private readonly environment: Environment,
  ) {}

  get isOpen(): boolean {
    return this.socket?.readyState === WebSocket.OPEN;
  }

  connect(): void {
    this.cancel();
    const { clock, log } = this.environment;
    const waitMs = this.budget.attempts.waitMs(this.budget.share);
    if (waitMs > 0) {
      this.fault ??= { reason: "too many connections have been opened lately" };
      log.warn(
        `Waiting ${Math.ceil(waitMs / 1000)} s to connect, as the upstream may ban an address that does so often.`,
      );
      this.cancel = clock.after(waitMs, () => this.connect());
      return;
    }
    this.budget.attempts.spend();
    this.startedAt = elapsedMs(clock);
    try {
      this.options = this.handler.options();
      const { url, headers, secrets } = this.options;
      this.observer = this.environment.observer?.connecting(url, secrets);
      this.watchSocket(new WebSocket(url, { headers, perMessageDeflate: false, maxPayload: MAX_FRAME_BYTES }));
    } catch (error) {
      this.fail({ reason: messageOf(error) });
    }
  }

  send(message: Message | undefined): void {
    if (!message || !this.isOpen) return;
    this.socket?.send(message);
    if (message !== this.options?.heartbeat?.message) this.observer?.sent();
  }

  sendHeartbeat(): void {
    this.send(this.options?.heartbeat?.message);
    this.handler.pinged?.();
  }

  /** Removes secrets from text and shortens it, so that an upstream's message is safe to show. */
  redact(text: string): string {
    const spellings = (secret: string) => [secret, encodeURIComponent(secret), JSON.stringify(secret).slice(1, -1)];
    const secrets = (this.options?.secrets ?? []).flatMap(spellings);
    return secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), text).slice(0, MAX_REASON_LENGTH);
  }

  /** Closes the socket, schedules the next attempt, and tells the handler. */
  fail({ reason, refused, staleReason }: Fault): void {
    const { clock, log } = this.environment;
    this.close();
    this.fault = { reason: this.redact(reason), refused, staleReason };
    if (this.isRetiring) {
      this.handler.dropped(this.fault);
      return;
    }
    this.observer?.failed(this.fault.reason, refused);
    if (elapsedMs(clock) - this.startedAt > STABLE_MS) this.backoff.reset();
    const delayMs = refused ? withJitter(REFUSED_RETRY_MS[refused], RETRY) : this.backoff.next();
    const sooner = refused === "login" ? ", or as soon as the token is replaced" : "";
    log.warn(`The upstream is down: ${this.fault.reason}. Trying again in ${Math.ceil(delayMs / 1000)} s${sooner}.`);
    const cancelRetry = clock.after(delayMs, () => this.connect());
    const stopChecking = sooner ? every(clock, LOGIN_CHECK_MS, () => this.hasNewLogin() && this.connect()) : undefined;
    this.cancel = () => {
      cancelRetry();
      stopChecking?.();
    };
    this.handler.dropped(this.fault);
  }

  close(): void {
    this.cancel();
    this.socket?.removeAllListeners();
    this.socket?.on("error", () => {}).terminate();
    this.socket = undefined;
    this.options?.closed?.();
    this.observer?.closed();
  }

  private hasNewLogin(): boolean {
    try {
      return this.handler.options().secrets.join() !== this.options?.secrets.join();
    } catch {
      // The file that holds the secret may be half written. The next check reads it again.
      return false;
    }
  }

  private watchSocket(socket: WebSocket): void {
    const { clock, log } = this.environment;
    let silentMs = 0;
    const resetSilence = () => {
      silentMs = 0;
    };
    this.socket = socket;
    // A closed market sends no data but still answers pings.
    const stopPinging = every(clock, PING_MS, () => {
      silentMs += PING_MS;
      if (silentMs > SILENCE_MS)
        this.fail({
          reason: `nothing heard for ${SILENCE_MS / 1000} s`,
          staleReason: this.isOpen ? "silent" : undefined,
        });
      else if (this.isOpen) {
        socket.ping();
        this.handler.pinged?.();
      }
    });
    const heartbeat = this.options?.heartbeat;
    const stopBeating = heartbeat && every(clock, heartbeat.everyMs, () => this.sendHeartbeat());
    this.cancel = () => {
      stopPinging();
      stopBeating?.();
    };
    socket.on("ping", resetSilence).on("pong", resetSilence);
    // The library answers each ping by itself.
    socket.on("ping", () => this.handler.pinged?.());
    socket.on("open", () => {
      resetSilence();
      this.fault = undefined;
      log.info("Connected to the upstream.");
      this.observer?.opened();
      this.send(this.options?.greeting);
      this.handler.opened();
    });
    socket.on("message", (frame: Buffer, isBinary) => {
      resetSilence();
      this.observer?.received(frame, isBinary, this.handler.holdsData?.(frame, isBinary) === true);
      this.handler.frame(frame, isBinary);
    });
    socket.on("unexpected-response", (_, { statusCode = 0 }) => {
      const hasSecrets = Boolean(this.options?.secrets.length);
      const block = regionalBlock(statusCode, hasSecrets);
      if (block) {
        this.fail(block);
        return;
      }
      // An upstream without secrets has no login to replace, so its 401 is taken as a complaint about load.
      const refused = HTTP_REFUSALS[statusCode] && (hasSecrets ? HTTP_REFUSALS[statusCode] : "load");
      this.fail({
        reason: `it answered HTTP ${statusCode}${refused === "login" ? ", refusing the token" : ""}`,
        refused,
      });
    });
    socket.on("error", (error: NodeJS.ErrnoException) => this.fail({ reason: error.message || String(error.code) }));
    socket.on("close", (code) => this.fail({ reason: `the socket closed with code ${code}` }));
  }
}

/** Replaces the scheme and host, keeping the path and the query. */
export function redirect(url: string, upstream: string | undefined): string {
  const { pathname, search } = new URL(url);
  return upstream ? new URL(pathname + search, upstream).href : url;
}
