import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { messageOf } from "../market/errors.js";
import { Backoff, withJitter } from "../runtime/backoff.js";
import { type Cancel, elapsedMs, every } from "../runtime/clock.js";
import type { Environment, SocketObserver } from "../runtime/environment.js";
import { loadWs } from "../runtime/package-files.js";
import { step, type Work, type WorkQueue } from "../runtime/work.js";
import { type Fault, handshakeFault } from "./fault.js";
import { FrameQueue } from "./frame-queue.js";
import { type ProxyServer, proxyFor, socketAgent, throughProxy } from "./proxy.js";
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
  /** Takes a text frame that may be large in place of `frame`, as a job of `queue`. Later frames wait for it. */
  queuedText(frame: Buffer, queue: WorkQueue): Work;
  /** Tells an observer which frames are market data. None is, if this is absent. */
  holdsData?(frame: Buffer, isBinary: boolean): boolean;
  /** A ping, a pong or a heartbeat has gone out. */
  pinged?(): void;
  dropped(fault: Fault): void;
}

const MAX_REASON_LENGTH = 300;
const MAX_FRAME_BYTES = 64 * 1024 * 1024;
const PING_MS = 5000;
const SILENCE_MS = 15_000;
/** A frame of this size may have held up those behind it for a noticeable time. */
const LARGE_FRAME_BYTES = 256 * 1024;
/** A shorter wait for our own limit on attempts is part of opening many sockets, and is not worth a warning. */
const NOTABLE_WAIT_MS = 5000;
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
  /** The stream beneath the socket, and how many of its bytes had come with the last whole frame. */
  private stream: Socket | undefined;
  private handledBytes = 0;
  private frames: FrameQueue | undefined;
  /** When the frame that is arriving was first noticed, in elapsed milliseconds. */
  private frameBegunAt: number | undefined;
  /** When a large frame last came, in elapsed milliseconds. */
  private largeFrameAt = -Infinity;
  private proxy: ProxyServer | undefined;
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
    return this.socket?.readyState === loadWs().WebSocket.OPEN;
  }

  /** Whether it is open or opening, rather than waiting for its next attempt. */
  get isDialled(): boolean {
    return this.socket !== undefined;
  }

  /** Whether a large frame is arriving, or has only just come. Answers to our requests may be waiting behind it. */
  get isDownloading(): boolean {
    return this.isWithinFrame || elapsedMs(this.environment.clock) - this.largeFrameAt < PING_MS;
  }

  /** The frame that is arriving has taken at least this long so far. */
  get downloadMs(): number {
    return this.frameBegunAt === undefined ? 0 : elapsedMs(this.environment.clock) - this.frameBegunAt;
  }

  private get isWithinFrame(): boolean {
    return (this.stream?.bytesRead ?? 0) > this.handledBytes;
  }

  connect(): void {
    this.cancel();
    const { clock, log } = this.environment;
    const waitMs = this.budget.attempts.waitMs(this.budget.share);
    if (waitMs > NOTABLE_WAIT_MS) {
      this.fault ??= { reason: "too many connections have been opened lately", isOwnLimit: true };
      log.warn(
        `Waiting ${Math.ceil(waitMs / 1000)} s to connect, as the upstream may ban an address that does so often.`,
      );
    }
    if (waitMs > 0) {
      this.cancel = clock.after(waitMs, () => this.connect());
      return;
    }
    this.budget.attempts.spend();
    this.startedAt = elapsedMs(clock);
    try {
      this.options = this.handler.options();
      const { url, headers, secrets } = this.options;
      this.observer = this.environment.observer?.connecting(url, secrets);
      this.proxy = proxyFor(url);
      const agent = this.proxy && socketAgent(this.proxy);
      const { WebSocket } = loadWs();
      this.watchSocket(new WebSocket(url, { headers, agent, perMessageDeflate: false, maxPayload: MAX_FRAME_BYTES }));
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
    this.frames?.work.clear();
    this.socket = this.stream = this.frames = undefined;
    this.frameBegunAt = undefined;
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
    let bytesAtLastPing = 0;
    const resetSilence = () => {
      silentMs = 0;
      this.frameBegunAt = undefined;
      this.handledBytes = this.stream?.bytesRead ?? 0;
    };
    // Until the socket has opened, a failure may be the proxy's.
    const failNamingProxy = (fault: Fault) =>
      this.fail({ ...fault, reason: fault.reason + (this.stream ? "" : throughProxy(this.proxy)) });
    const frames = new FrameQueue(socket, clock);
    [this.socket, this.frames] = [socket, frames];
    // A closed market sends no data but still answers pings.
    const stopPinging = every(clock, PING_MS, () => {
      const bytes = this.stream?.bytesRead ?? 0;
      // The answer to a ping waits behind a large frame, whose bytes are then the only sign of life.
      if (this.isWithinFrame && bytes > bytesAtLastPing) {
        silentMs = 0;
        this.frameBegunAt ??= elapsedMs(clock);
      }
      bytesAtLastPing = bytes;
      silentMs += PING_MS;
      if (silentMs > SILENCE_MS)
        failNamingProxy({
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
    socket.on("upgrade", (response) => {
      this.stream = response.socket;
    });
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
      if (frame.length >= LARGE_FRAME_BYTES) this.largeFrameAt = elapsedMs(clock);
      this.observer?.received(frame, isBinary, this.handler.holdsData?.(frame, isBinary) === true);
      if (!frames.mustQueue(frame)) this.handler.frame(frame, isBinary);
      else if (isBinary) frames.add(step(() => this.handler.frame(frame, true)));
      else frames.add(this.handler.queuedText(frame, frames.work));
    });
    socket.on("unexpected-response", (_, { statusCode = 0, socket: stream }) => {
      // A proxy that will not open a tunnel answers in the upstream's place, and so without its encryption.
      const isFromProxy =
        this.proxy && (statusCode === 407 || (socket.url.startsWith("wss") && !("encrypted" in stream)));
      const hasSecrets = Boolean(this.options?.secrets.length);
      failNamingProxy(
        isFromProxy ? { reason: `the proxy answered HTTP ${statusCode}` } : handshakeFault(statusCode, hasSecrets),
      );
    });
    socket.on("error", (error: NodeJS.ErrnoException) =>
      failNamingProxy({ reason: error.message || String(error.code) }),
    );
    socket.on("close", (code) => frames.add(step(() => this.fail({ reason: `the socket closed with code ${code}` }))));
  }
}

/** Replaces the scheme and host, keeping the path and the query. */
export function redirect(url: string, upstream: string | undefined): string {
  const { pathname, search } = new URL(url);
  return upstream ? new URL(pathname + search, upstream).href : url;
}
