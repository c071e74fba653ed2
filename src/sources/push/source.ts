import { afterRefusal, type Trust } from "../../market/book/trust.js";
import type { SourceDescription } from "../../market/contracts/description.js";
import type { Intake, Sender } from "../../market/contracts/intake.js";
import type { Source, SourceHost, SourceStatus } from "../../market/contracts/source.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { Refusal } from "../../market/refusal.js";
import type { Environment } from "../../runtime/environment.js";
import { DEFAULT_LIMITS, type Limits } from "../../runtime/limits.js";
import { fingerprintOf } from "./fingerprints.js";
import { advice, lossOf, pricesHash, symbolsIn } from "./losses.js";
import { type PushMessage, parseMessage } from "./message.js";
import { Gap, planBatch } from "./plan.js";
import { PushedBooks } from "./pushed-books.js";
import { makeRoom } from "./room.js";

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

  constructor(
    private readonly environment: Environment,
    private readonly options: PushOptions = {},
  ) {
    this.limits = environment.limits ?? DEFAULT_LIMITS;
  }

  start(host: SourceHost): void | Promise<void> {
    const { catalog, environment, options, limits } = this;
    const requireSnapshot = options.requireSnapshot === true;
    this.books = new PushedBooks(host, catalog, environment.clock, requireSnapshot, limits.maxPushedInstruments);
  }

  stop(): void | Promise<void> {
    for (const pushed of this.books?.all() ?? []) pushed.stopTimer();
    this.books = undefined;
  }

  status(): SourceStatus {
    if (!this.books?.size) return { state: "idle", reason: "nothing has been published yet" };
    return this.books.areAllStale ? { state: "down", reason: "every book is stale" } : { state: "live" };
  }

  publish(input: unknown, sender?: Sender): number {
    const { books } = this;
    if (!books) throw new Refusal("upstream_refused", "The server has stopped.");
    const inputs: unknown[] = Array.isArray(input) ? Array.from(input) : [input];
    try {
      const messages = inputs.map((one, index) => parseMessage(one, Array.isArray(input) ? `[${index}].` : ""));
      for (const [index, { symbol }] of messages.entries())
        books.forgetIfResent(symbolKey(symbol), () => pricesHash(inputs[index]));
      const steps = planBatch(messages, (key) => books.standingOf(key), books.requireSnapshot);
      makeRoom(steps, books, this.limits);
      for (const step of steps) {
        if (step.message.remove) books.remove(step.key);
        else books.open(step.message.symbol).apply(step, sender);
      }
      return steps.filter(({ isRepeat }) => !isRepeat).length;
    } catch (error) {
      throw error instanceof Refusal ? this.refuse(error, inputs, sender, books) : error;
    } finally {
      books.commit();
    }
  }

  unreadable(refusal: Refusal, text: string | undefined, sender?: Sender): Refusal {
    const { books } = this;
    // Text with no bracket or brace, such as "ping", cannot have been an update, so no book goes stale.
    if (!books || (text !== undefined && !/[[{]/.test(text))) return refusal;
    const stale = new Map<string, Trust>();
    markPossibleLoss([...symbolsIn(text ?? ""), ...symbolsWrittenBy(sender, books)], books, stale);
    books.commit();
    return new Refusal(refusal.code, refusal.message + advice(stale));
  }

  left(sender: object): void {
    for (const pushed of this.books?.all() ?? []) pushed.left(sender);
    this.books?.commit();
  }

  /** Makes stale every book that the refused batch would have changed, and says so in the refusal. */
  private refuse(refusal: Refusal, inputs: unknown[], sender: Sender, books: PushedBooks): Refusal {
    const stale = new Map<string, Trust>();
    if (refusal instanceof Gap) {
      const { symbol, trust } = refusal;
      const key = symbolKey(symbol);
      // The messages before the gap are refused with it, so the count stays where it was.
      books.distrust(key, { ...trust, seq: books.standingOf(key).trust.seq });
      // Make an empty book, so that subscribers and /healthz can tell why there is no data.
      if (books.size < this.limits.maxPushedInstruments) books.open(symbol);
      stale.set(symbol, books.standingOf(key).trust);
    }
    let hasUnnamedLoss = false;
    for (const input of inputs) {
      const loss = lossOf(input);
      hasUnnamedLoss ||= loss !== undefined && loss.symbol === undefined;
      if (loss?.symbol === undefined || isApplied(input, books)) continue;
      const key = symbolKey(loss.symbol);
      const trust = afterRefusal(books.standingOf(key).trust, loss.seq, books.requireSnapshot);
      books.distrust(key, trust, books.get(key) || refusal instanceof Gap ? undefined : pricesHash(input));
      stale.set(loss.symbol, trust);
    }
    if (hasUnnamedLoss) markPossibleLoss(symbolsWrittenBy(sender, books), books, stale);
    return new Refusal(refusal.code, refusal.message + advice(stale));
  }
}

const symbolsWrittenBy = (sender: Sender, books: PushedBooks): string[] =>
  [...books.all()].filter((pushed) => pushed.isWrittenBy(sender)).map(({ feed }) => feed.instrument.symbol);

/**
 * Marks stale the books that an unreadable message may have been for. A numbered book recovers if its next seq arrives:
 * either the message was for another book, or it has been sent again.
 */
function markPossibleLoss(symbols: string[], books: PushedBooks, stale: Map<string, Trust>): void {
  for (const symbol of symbols) {
    const key = symbolKey(symbol);
    const { trust: before } = books.standingOf(key);
    const trust = afterRefusal(before, before.seq === undefined ? undefined : before.seq + 1, books.requireSnapshot);
    books.distrust(key, trust);
    stale.set(symbol, trust);
  }
}

/** Whether this is a true repeat of a change that has been applied, so that refusing it loses nothing. */
function isApplied(input: unknown, books: PushedBooks): boolean {
  let message: PushMessage;
  try {
    message = parseMessage(input, "");
  } catch {
    return false;
  }
  const { trust, fingerprints } = books.standingOf(symbolKey(message.symbol));
  const { seq = Infinity, snapshot } = message;
  return !snapshot && seq <= (trust.seq ?? -1) && fingerprints?.of(seq) === fingerprintOf(message);
}

export const push: SourceDescription<PushOptions> = {
  name: "push",
  summary: "books that you publish to /ingest or /api/ingest",
  options: { requireSnapshot: { help: "only a snapshot starts or revives a book; recommended" } },
  create: (options, environment) => new PushSource(environment, options),
};
