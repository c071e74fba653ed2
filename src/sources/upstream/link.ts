import { WebSocket } from "ws";
import { messageOf } from "../../market/refusal.js";
import { type Cancel, every } from "../../runtime/clock.js";
import type { SourceEnvironment } from "../environment.js";

export interface Endpoint {
  url: string;
  /** Never shown, should an error repeat them. */
  secrets: string[];
}

export interface Fault {
  reason: string;
  /** The broker has said that trying again soon will not help, or will do harm. */
  isRefusal?: boolean;
}

export interface LinkHandler {
  /** Asked for at each attempt, so that new credentials are picked up. */
  endpoint(): Endpoint;
  opened(): void;
  frame(frame: Buffer): void;
  dropped(): void;
}

const PING_MS = 5000;
const SILENCE_MS = 15_000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;
const REFUSED_RETRY_MS = 60_000;
/** Brokers cut sockets just after accepting them, so only a link that lasted resets the back-off. */
const STABLE_MS = 30_000;

/** One upstream WebSocket that reconnects for ever and notices silence. */
export class Link {
  /** Why it is not open, once it has failed. */
  fault: Fault | undefined;
  private socket: WebSocket | undefined;
  private cancel: Cancel = () => {};
  private failures = 0;
  private startedAt = 0;
  private secrets: string[] = [];

  constructor(
    private readonly handler: LinkHandler,
    private readonly environment: SourceEnvironment,
  ) {}

  get isOpen(): boolean {
    return this.socket?.readyState === WebSocket.OPEN;
  }

  connect(): void {
    this.startedAt = this.environment.clock.now();
    try {
      const { url, secrets } = this.handler.endpoint();
      this.secrets = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
      this.adopt(new WebSocket(url, { perMessageDeflate: false }));
    } catch (error) {
      this.fail({ reason: messageOf(error) });
    }
  }

  send(message: string): void {
    if (this.isOpen) this.socket?.send(message);
  }

  fail({ reason, isRefusal }: Fault): void {
    const { clock, log } = this.environment;
    this.close();
    this.fault = { reason: this.secrets.reduce((text, secret) => text.replaceAll(secret, "***"), reason), isRefusal };
    if (clock.now() - this.startedAt > STABLE_MS) this.failures = 0;
    const base = isRefusal ? REFUSED_RETRY_MS : Math.min(FIRST_RETRY_MS * 2 ** this.failures++, LAST_RETRY_MS);
    const delayMs = base * (1 + Math.random() / 2);
    log.warn(`The upstream is down: ${this.fault.reason}. Trying again in ${Math.ceil(delayMs / 1000)} s.`);
    this.cancel = clock.after(delayMs, () => this.connect());
    this.handler.dropped();
  }

  close(): void {
    this.cancel();
    this.socket?.removeAllListeners();
    this.socket?.on("error", () => {}).terminate();
    this.socket = undefined;
  }

  private adopt(socket: WebSocket): void {
    const { clock, log } = this.environment;
    let silentMs = 0;
    const heard = () => {
      silentMs = 0;
    };
    this.socket = socket;
    // A closed market sends no data but still answers pings.
    this.cancel = every(clock, PING_MS, () => {
      silentMs += PING_MS;
      if (silentMs > SILENCE_MS) this.fail({ reason: `nothing heard for ${SILENCE_MS / 1000} s` });
      else if (this.isOpen) socket.ping();
    });
    socket.on("ping", heard).on("pong", heard);
    socket.on("open", () => {
      heard();
      this.fault = undefined;
      log.info("Connected to the upstream.");
      this.handler.opened();
    });
    socket.on("message", (frame: Buffer, isBinary) => {
      heard();
      if (isBinary) this.handler.frame(frame);
    });
    socket.on("unexpected-response", (_, { statusCode = 0 }) =>
      this.fail({ reason: `it answered HTTP ${statusCode}`, isRefusal: [401, 403, 429].includes(statusCode) }),
    );
    socket.on("error", (error: NodeJS.ErrnoException) => this.fail({ reason: error.message || String(error.code) }));
    socket.on("close", (code) => this.fail({ reason: `the socket closed with code ${code}` }));
  }
}

/** Replaces the scheme and host, keeping the path and the query. */
export function redirect(url: string, upstream: string | undefined): string {
  const { pathname, search } = new URL(url);
  return upstream ? new URL(pathname + search, upstream).href : url;
}
