import type { Intake, Push, PushReply, Sender } from "../../market/contracts/publish-intake.js";
import type { Source, SourceHost, SourceStatus } from "../../market/contracts/source.js";
import type { SourceDescription } from "../../market/contracts/source-description.js";
import { ApiError } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { SourceClock } from "../../market/source-clock.js";
import type { Environment } from "../../runtime/environment.js";
import { DEFAULT_LIMITS, type Limits } from "../../runtime/limits.js";
import { atOnce, type Work } from "../../runtime/work.js";
import { onWorker, WorkerLostError } from "../../runtime/worker.js";
import { applyPush } from "./apply-push.js";
import { symbolsOfPublication } from "./publication.js";
import { PushQueue } from "./push-queue.js";
import { PushedBooks } from "./pushed-books.js";
import { checkPush, isSmall, type ReadPush, readPush, readPushTask } from "./read-push.js";

/** How many pushes of the largest size may wait on one socket. */
const WAITING_PUSHES = 4;

export interface PushOptions {
  /** Only a snapshot starts a live book, or revives one after an interruption. */
  requireSnapshot?: boolean | undefined;
}

/** Books that publishers send in. */
export class PushSource implements Source, Intake {
  readonly name: string = "push";
  readonly catalog = new Catalog();
  readonly acceptsUnknown = true;
  readonly intake: Intake | undefined = this;
  /** Undefined before the start and after the stop. */
  protected books: PushedBooks | undefined;
  private readonly limits: Limits;
  readonly sourceClock: SourceClock;
  private readonly queue: PushQueue;

  constructor(
    private readonly environment: Environment,
    private readonly options: PushOptions = {},
  ) {
    this.limits = environment.limits ?? DEFAULT_LIMITS;
    this.sourceClock = new SourceClock(environment);
    this.queue = new PushQueue(environment.clock, WAITING_PUSHES * this.limits.maxPublishBytes);
  }

  start(host: SourceHost): void | Promise<void> {
    const { catalog, environment, options, limits } = this;
    const requireSnapshot = options.requireSnapshot === true;
    this.books = new PushedBooks(host, catalog, environment.clock, requireSnapshot, limits);
  }

  stop(): void | Promise<void> {
    this.finish();
    for (const pushed of this.books?.all() ?? []) pushed.stopTimer();
    this.books = undefined;
  }

  paused(): void {
    this.books?.forEachUnclaimed(this.books.all(), (pushed) => pushed.paused());
  }

  status(): SourceStatus {
    if (!this.books?.size) return { state: "idle", reason: "nothing has been published yet" };
    return this.books.areAllStale ? { state: "down", reason: "every book is stale" } : { state: "live" };
  }

  /** For a program's own messages. Returns how many were not repeats, or throws an ApiError. */
  publish(input: unknown, sender?: Sender): number {
    return this.applyAtOnce(checkPush(input), sender);
  }

  receive(push: Push, reply: PushReply, sender?: Sender): void {
    const { queue, limits } = this;
    let outcome: number | Error | undefined;
    try {
      const read = isSmall(push, limits) && !queue.hasBacklog(sender) ? readPush(push, limits) : undefined;
      if (read && !this.mustWait(read, sender)) outcome = this.applyAtOnce(read, sender, push);
    } catch (error) {
      outcome = error as Error;
    }
    if (outcome !== undefined) reply(outcome);
    else
      queue.add(
        this.takeInTurn(typeof push === "string" ? push : Buffer.from(push), reply, sender),
        push.length,
        sender,
      );
  }

  afterPushes(sender: object, callback: () => void): void {
    this.queue.after(sender, callback);
  }

  left(sender: object): void {
    this.queue.close(sender, () =>
      this.books?.forEachUnclaimed(this.books.booksOf(sender), (pushed) => pushed.senderClosed(sender)),
    );
  }

  finish(): void {
    this.queue.work.finish();
  }

  private mustWait(read: ReadPush, sender: Sender): boolean {
    const [books, messages] = [this.running(), "messages" in read ? read.messages : undefined];
    return books.isClaimed(messages) || books.mustWaitForClosed(this.queue.leaving, messages, sender);
  }

  private running(): PushedBooks {
    if (this.books) return this.books;
    throw new ApiError("upstream_refused", "The server has stopped.");
  }

  private applyAtOnce(read: ReadPush, sender: Sender, push?: Push): number {
    const books = this.running();
    try {
      return atOnce(applyPush(read, sender, books, push));
    } finally {
      books.commit();
    }
  }

  private *takeInTurn(push: Push, reply: PushReply, sender: Sender): Work {
    let outcome: number | Error;
    try {
      outcome = isSmall(push, this.limits)
        ? this.applyAtOnce(readPush(push, this.limits), sender, push)
        : yield* this.applyLarge(push, sender);
    } catch (error) {
      outcome = error as Error;
    }
    reply(outcome);
  }

  private *applyLarge(push: Push, sender: Sender): Work<number> {
    let read: ReadPush;
    try {
      read = yield* onWorker(this.queue.work, readPushTask, [push, this.limits], push.length);
    } catch (error) {
      if (!(error instanceof WorkerLostError)) throw error;
      const fault = { code: "limit_exceeded", message: `The push was lost: ${error.message}.` } as const;
      // Text is searched for its symbols when it is refused as unreadable.
      const symbols = typeof push === "string" ? undefined : yield* symbolsOfPublication(push);
      read = { fault, losses: symbols && Array.from(symbols, (symbol) => ({ symbol })) };
    }
    const books = this.running();
    return yield* books.claimed("messages" in read ? read.messages : [], applyPush(read, sender, books, push));
  }
}

export const push: SourceDescription<PushOptions> = {
  name: "push",
  summary: "books that you publish to /ingest or /api/ingest",
  options: { requireSnapshot: { help: "only a snapshot starts or revives a book; recommended" } },
  create: (options, environment) => new PushSource(environment, options),
};
