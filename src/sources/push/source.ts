import type { Intake, Outlines, Sender } from "../../market/contracts/publish-intake.js";
import type { Source, SourceHost, SourceStatus } from "../../market/contracts/source.js";
import type { SourceDescription } from "../../market/contracts/source-description.js";
import { ApiError } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { SourceClock } from "../../market/source-clock.js";
import type { Environment } from "../../runtime/environment.js";
import { DEFAULT_LIMITS, type Limits } from "../../runtime/limits.js";
import { atOnce, type Work } from "../../runtime/work.js";
import { ensureCapacity, planEvictions } from "./capacity.js";
import { type PushMessage, parseMessage, parseMessageInSlices } from "./message.js";
import { planner, SequenceGapError, type Step } from "./plan.js";
import { PushedBooks } from "./pushed-books.js";
import { pricesHash, refuseBatch, refuseOversized, refuseUnreadable } from "./refusals.js";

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
  readonly limits: Limits;
  readonly sourceClock: SourceClock;

  constructor(
    private readonly environment: Environment,
    private readonly options: PushOptions = {},
  ) {
    this.limits = environment.limits ?? DEFAULT_LIMITS;
    this.sourceClock = new SourceClock(environment);
  }

  start(host: SourceHost): void | Promise<void> {
    const { catalog, environment, options, limits } = this;
    const requireSnapshot = options.requireSnapshot === true;
    this.books = new PushedBooks(host, catalog, environment.clock, requireSnapshot, limits);
  }

  stop(): void | Promise<void> {
    for (const pushed of this.books?.all() ?? []) pushed.stopTimer();
    this.books = undefined;
  }

  paused(): void {
    for (const pushed of this.books?.all() ?? []) pushed.paused();
  }

  status(): SourceStatus {
    if (!this.books?.size) return { state: "idle", reason: "nothing has been published yet" };
    return this.books.areAllStale ? { state: "down", reason: "every book is stale" } : { state: "live" };
  }

  publish(input: unknown, sender?: Sender): number {
    const books = this.running();
    const inputs: unknown[] = Array.isArray(input) ? Array.from(input) : [input];
    try {
      return this.apply(
        inputs.map((one, index) => parseMessage(one, pathOf(input, index))),
        inputs,
        sender,
      );
    } catch (error) {
      throw error instanceof ApiError ? atOnce(refuseBatch(error, inputs, sender, books)) : error;
    } finally {
      books.commit();
    }
  }

  *publishInSlices(input: unknown, sender?: Sender): Work<number> {
    const books = this.running();
    const inputs: unknown[] = Array.isArray(input) ? input : [input];
    try {
      const messages: PushMessage[] = [];
      for (const [index, one] of inputs.entries()) {
        messages.push(yield* parseMessageInSlices(one, pathOf(input, index)));
        yield;
      }
      yield* this.checkLimits(messages, books);
      return this.apply(messages, inputs, sender);
    } catch (error) {
      throw error instanceof ApiError ? yield* refuseBatch(error, inputs, sender, books) : error;
    } finally {
      books.commit();
    }
  }

  *refuseOversized(refusal: ApiError, outlines: Outlines, sender?: Sender): Work<ApiError> {
    return this.books ? yield* refuseOversized(refusal, outlines, sender, this.books) : refusal;
  }

  unreadable(refusal: ApiError, text: string | undefined, sender?: Sender): ApiError {
    return this.books ? atOnce(refuseUnreadable(refusal, text, sender, this.books)) : refusal;
  }

  left(sender: object): void {
    for (const pushed of [...(this.books?.booksOf(sender) ?? [])]) pushed.senderClosed(sender);
    this.books?.commit();
  }

  private running(): PushedBooks {
    if (this.books) return this.books;
    throw new ApiError("upstream_refused", "The server has stopped.");
  }

  /** Checks a batch against the limits, with pauses. Books may change meanwhile, so `apply` checks again. */
  private *checkLimits(messages: PushMessage[], books: PushedBooks): Work {
    const plan = planner((key) => books.seqStateOf(key), books.requireSnapshot);
    const steps: Step[] = [];
    try {
      for (const message of messages) {
        steps.push(plan(message));
        yield;
      }
    } catch (error) {
      // A gap is left for `apply` to report, because that sets the book's sync state, which may change until then.
      if (error instanceof SequenceGapError) return;
      throw error;
    }
    yield* planEvictions(steps, books);
  }

  /** Applies all the messages, or throws before it has applied any. */
  private apply(messages: PushMessage[], inputs: unknown[], sender: Sender): number {
    const books = this.running();
    for (let index = 0; index < messages.length; index++)
      books.forgetIfResent(symbolKey(messages[index].symbol), () => pricesHash(inputs[index]));
    const steps = messages.map(planner((key) => books.seqStateOf(key), books.requireSnapshot));
    for (const { key } of steps) books.rejectVenueSymbol(key);
    ensureCapacity(steps, books);
    let applied = 0;
    for (const step of steps) {
      if (step.message.remove) books.remove(step.key);
      else books.open(step.message.symbol).apply(step, sender);
      if (!step.isRepeat) applied++;
    }
    return applied;
  }
}

const pathOf = (input: unknown, index: number): string => (Array.isArray(input) ? `[${index}].` : "");

export const push: SourceDescription<PushOptions> = {
  name: "push",
  summary: "books that you publish to /ingest or /api/ingest",
  options: { requireSnapshot: { help: "only a snapshot starts or revives a book; recommended" } },
  create: (options, environment) => new PushSource(environment, options),
};
