import { ApiError } from "../../market/errors.js";
import type { Clock } from "../../runtime/clock.js";
import { step, type Work, WorkQueue } from "../../runtime/work.js";
import type { HttpResponse } from "../engines/engine.js";
import { BURST_SECONDS, TokenBucket, weightOf } from "./token-bucket.js";

export type Reply = HttpResponse | Promise<HttpResponse>;

/** What a handler with much to do may use of its address's share of the server. */
export interface RequestBudget {
  /** Runs a job in slices. */
  work<Result>(job: Work<Result>): Result | Promise<Awaited<Result>>;
  /** Runs a read of the disk after the address's earlier ones, and counts it as `weight` requests. */
  read<Result>(weight: number, start: () => Promise<Result>): Promise<Result>;
}

type Handler = (query: string, budget: RequestBudget) => Reply;

/** Each this many bytes of a reply count as an extra request, as a deep book is slow to write. */
const REPLY_BYTES_PER_CHARGE = 8192;

/** Holds one address's HTTP requests to the rate limit, and to its share of the server's time. */
export class HttpMeter implements RequestBudget {
  private readonly requests: TokenBucket;
  private readonly queue: WorkQueue;
  /** The weight of the requests that wait their turn. */
  private waiting = 0;
  private lastRead: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly perSecond: number,
    private readonly clock: Clock,
  ) {
    this.requests = new TokenBucket(perSecond, perSecond * BURST_SECONDS);
    this.queue = new WorkQueue(clock);
  }

  /** Answers at once unless the address has used its time. Throws, or rejects with, a Refusal. */
  serve(query: string, handle: Handler): Reply {
    if (this.waiting >= this.perSecond * BURST_SECONDS) {
      throw new ApiError("limit_exceeded", "Too many requests from this address are waiting to be answered.");
    }
    this.waiting += weightOf(query.length);
    return this.queue.run(step(() => this.answer(query, handle)));
  }

  work<Result>(job: Work<Result>): Result | Promise<Awaited<Result>> {
    return this.queue.run(job);
  }

  read<Result>(weight: number, start: () => Promise<Result>): Promise<Result> {
    this.requests.spend(weight);
    this.waiting += weight;
    const read = this.lastRead.then(start);
    const leave = () => {
      this.waiting -= weight;
    };
    this.lastRead = read.then(leave, leave);
    return read;
  }

  private answer(query: string, handle: Handler): Reply {
    this.waiting -= weightOf(query.length);
    if (this.requests.isSpent(this.clock.now())) {
      throw new ApiError("limit_exceeded", `An address may send ${this.perSecond} requests a second.`);
    }
    this.requests.spend(1);
    const reply = handle(query, this);
    return reply instanceof Promise ? reply.then((late) => this.charge(late)) : this.charge(reply);
  }

  private charge(response: HttpResponse): HttpResponse {
    this.requests.spend(Math.floor(response.body.length / REPLY_BYTES_PER_CHARGE));
    return response;
  }
}
