import { parseLargeJson } from "../formats/large-json.js";
import { type Fields, listOf, parseLargeFrame } from "../formats/values.js";
import { type Cancel, elapsedMs, systemClock } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { WorkQueue } from "../runtime/work.js";
import { Download, type RestAddresses, restUrl } from "./download.js";
import { type Fault, regionalBlock } from "./fault.js";
import { type Rate, SlidingWindowLimiter } from "./rate-limiter.js";

const TIMEOUT_MS = 15_000;
const MAX_IN_FLIGHT = 4;
/** The share of the budget that deferrable requests may use, so that the others seldom have to wait. */
const DEFERRABLE_SHARE = 0.9;
const MAX_BODY_BYTES = 64 * 1024 * 1024;
/** How long nothing is sent after each refusal that has no `Retry-After`. 418 is Binance's ban for ignoring 429. */
const PAUSE_MS: Record<number, number | undefined> = { 429: 60_000, 418: 300_000, 403: 600_000, 451: 600_000 };
const LONGEST_PAUSE_MS = 3 * 86_400_000;

export interface RestApi extends RestAddresses {
  /** Such as `https://api.example.com`. */
  origin: string;
  /** The total weight that requests may have. */
  budget: Rate[];
  timeoutMs?: number;
}

export interface RestRequest {
  /** What the request counts for in the budget; 1 if absent. */
  weight?: number;
  /** Set on a costly request that lets the others go first. */
  isDeferrable?: boolean;
  /** Set if the answer is an array, and not an object. */
  isList?: boolean;
  /** Asked when the request's turn comes. If false, it is rejected and costs nothing. */
  isWanted?(): boolean;
}

interface Waiting extends RestRequest {
  path: string;
  resolve(body: unknown): void;
  reject(error: Error): void;
}

/** Sends a venue's public GET requests in order, within its budget, and holds back when the venue says so. */
export class RestClient {
  /** Why the latest request failed. Undefined once one has worked. */
  fault: Fault | undefined;
  private readonly limiter: SlidingWindowLimiter;
  private readonly waiting: Waiting[] = [];
  private aborter = new AbortController();
  private cancelWait: Cancel = () => {};
  private inFlight = 0;
  private wasAnswered = true;
  /** In elapsed milliseconds. */
  private pausedUntil = -Infinity;

  constructor(
    private readonly api: RestApi,
    private readonly environment: Environment,
  ) {
    this.limiter = new SlidingWindowLimiter(api.budget, environment.clock);
  }

  /** True while the venue has asked for a pause, or if the latest request timed out. */
  get isUnavailable(): boolean {
    return !this.wasAnswered || elapsedMs(this.environment.clock) < this.pausedUntil;
  }

  /** Gives the JSON at this path and query. Rejects with the host and the cause, and does not try again. */
  get<Body = Fields>(path: string, request: RestRequest = {}): Promise<Body> {
    return new Promise((resolve, reject) => {
      const { waiting } = this;
      const place = request.isDeferrable ? waiting.length : waiting.findLastIndex((other) => !other.isDeferrable) + 1;
      waiting.splice(place, 0, { ...request, path, resolve: (body) => resolve(body as Body), reject });
      this.sendDue();
    });
  }

  /** Rejects every request that is waiting or under way. */
  stop(): void {
    this.cancelWait();
    this.aborter.abort();
    this.aborter = new AbortController();
    for (const { reject } of this.waiting.splice(0)) reject(new Error("the source has stopped"));
  }

  private sendDue(): void {
    const { clock } = this.environment;
    this.cancelWait();
    while (this.waiting.length > 0 && this.inFlight < MAX_IN_FLIGHT) {
      const [{ path, weight = 1, isDeferrable, isList, isWanted, resolve, reject }] = this.waiting;
      if (isWanted?.() === false) {
        this.waiting.shift();
        reject(new Error("it is no longer wanted"));
        continue;
      }
      const share = isDeferrable ? DEFERRABLE_SHARE : 1;
      const waitMs = Math.max(this.pausedUntil - elapsedMs(clock), this.limiter.waitMs(share, weight));
      if (waitMs > 0) {
        this.cancelWait = clock.after(waitMs, () => this.sendDue());
        return;
      }
      this.waiting.shift();
      this.limiter.spend(weight);
      this.inFlight++;
      void this.send(path, isList)
        .then(resolve, reject)
        .finally(() => {
          this.inFlight--;
          this.sendDue();
        });
    }
  }

  private async send(path: string, isList = false): Promise<unknown> {
    const { origin, timeoutMs = TIMEOUT_MS } = this.api;
    const url = new URL(restUrl(origin + path, this.api));
    const stopped = this.aborter.signal;
    const download = new Download(url.href, timeoutMs, stopped);
    let fault: Fault | undefined;
    try {
      // A redirection is not followed, as it could lead away from the host that `--upstream` names.
      const response = await download.start({ redirect: "manual" });
      this.wasAnswered = true;
      if (response.ok) {
        const chunks = await collect(download.chunksOf(response));
        const queue = new WorkQueue(systemClock);
        const body = isList
          ? listOf(await queue.run(parseLargeJson(queue, chunks, "plain")))
          : await queue.run(parseLargeFrame(queue, chunks, "plain"));
        if (elapsedMs(this.environment.clock) >= this.pausedUntil) this.fault = undefined;
        return body;
      }
      fault = this.takeRefusal(response);
      await response.body?.cancel();
    } catch (error) {
      if (download.hasTimedOut) this.wasAnswered = false;
      fault ??= { reason: download.explain(error) };
    } finally {
      download.end();
    }
    const reason = `${url.host}${url.pathname}: ${fault.reason}`;
    if (!stopped.aborted) this.fault = { ...fault, reason };
    throw new Error(reason);
  }

  /** Starts the pause that the status calls for, if any. */
  private takeRefusal({ status, headers }: Response): Fault {
    const { clock } = this.environment;
    const retryAfter = headers.get("retry-after") ?? "";
    const askedMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - clock.now();
    const pauseMs = Math.min(askedMs > 0 ? askedMs : (PAUSE_MS[status] ?? 0), LONGEST_PAUSE_MS);
    this.pausedUntil = Math.max(this.pausedUntil, elapsedMs(clock) + pauseMs);
    const block = regionalBlock(status, false);
    if (block) return block;
    if (!PAUSE_MS[status]) return { reason: `it answered HTTP ${status}` };
    const reason = `it answered HTTP ${status} for too many requests, so none is sent for ${Math.ceil(pauseMs / 1000)} s`;
    return { reason, refused: "load" };
  }
}

async function collect(body: AsyncIterable<Uint8Array>): Promise<Uint8Array[]> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > MAX_BODY_BYTES) throw new Error(`its answer is over ${MAX_BODY_BYTES / 1024 / 1024} MiB`);
    chunks.push(chunk);
  }
  return chunks;
}
