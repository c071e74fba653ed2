import { messageOf } from "../market/errors.js";
import { fetchThrough, type ProxyServer, proxyFor, throughProxy } from "./proxy.js";
import { redirect } from "./reconnecting-socket.js";
import type { UpstreamOptions } from "./upstream-spec.js";

export type RestAddresses = Pick<UpstreamOptions, "upstream" | "upstreamRest">;

/** Applies the user's `--upstream-rest`, or else `--upstream`, to an HTTP address. */
export const restUrl = (url: string, { upstream, upstreamRest }: RestAddresses): string =>
  redirect(url, upstreamRest ?? upstream?.replace(/^ws/, "http"));

/** One GET request. It times out only when nothing arrives for `silenceMs`, so a large body may take long. */
export class Download {
  hasTimedOut = false;
  private readonly aborter = new AbortController();
  private readonly timer: NodeJS.Timeout;
  private proxy: ProxyServer | undefined;

  constructor(
    private readonly url: string,
    private readonly silenceMs: number,
    /** Ends the request when the source stops. */
    private readonly stopped: AbortSignal,
  ) {
    this.timer = setTimeout(() => {
      this.hasTimedOut = true;
      this.end();
    }, silenceMs).unref();
    stopped.addEventListener("abort", this.end);
  }

  async start(options: { headers?: Record<string, string>; redirect?: "manual" }): Promise<Response> {
    this.stopped.throwIfAborted();
    const init = { ...options, signal: this.aborter.signal };
    this.proxy = proxyFor(this.url);
    return this.proxy ? fetchThrough(this.proxy, this.url, init) : fetch(this.url, init);
  }

  async *chunksOf({ body }: Response): AsyncGenerator<Uint8Array> {
    for await (const chunk of body ?? []) {
      this.timer.refresh();
      yield chunk;
    }
  }

  /** The cause of a failure, in words. `fetch` itself says only that it failed, and keeps the rest in `cause`. */
  explain(error: unknown): string {
    let cause = error;
    while (cause instanceof Error && cause.cause) cause = cause.cause;
    const reason = messageOf(cause) || String((cause as NodeJS.ErrnoException).code);
    return (this.hasTimedOut ? `no answer in ${this.silenceMs / 1000} s` : reason) + throughProxy(this.proxy);
  }

  /** Must be called when the request is over, however it went. */
  readonly end = (): void => {
    clearTimeout(this.timer);
    this.stopped.removeEventListener("abort", this.end);
    this.aborter.abort();
  };
}
