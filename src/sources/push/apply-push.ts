import type { Push, Sender } from "../../market/contracts/publish-intake.js";
import { ApiError } from "../../market/errors.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Work } from "../../runtime/work.js";
import { planEvictions } from "./capacity.js";
import { type Loss, lossOf, pricesHashOf } from "./losses.js";
import type { PushMessage } from "./message.js";
import { planner, type Step } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";
import type { ReadPush } from "./read-push.js";
import { refuseBatch, refuseUnreadable } from "./refusals.js";

/**
 * Applies all the messages of a push and gives how many were not repeats, or applies none and throws an ApiError.
 * Whoever lets it pause must first claim the books of its messages. `push` is searched for symbols if it was unreadable.
 */
export function* applyPush(read: ReadPush, sender: Sender, books: PushedBooks, push?: Push): Work<number> {
  if ("fault" in read) {
    const refusal = new ApiError(read.fault.code, read.fault.message);
    throw yield* read.losses
      ? refuseBatch(refusal, read.losses, sender, books)
      : refuseUnreadable(refusal, typeof push === "string" ? push : undefined, sender, books);
  }
  let steps: Step[];
  try {
    steps = yield* prepare(read.messages, books);
  } catch (error) {
    throw error instanceof ApiError ? yield* refuseBatch(error, lossesOf(read.messages), sender, books) : error;
  }
  let applied = 0;
  for (const step of steps) {
    if (step.message.remove) books.remove(step.key);
    else yield* books.open(step.message.symbol).apply(step, sender);
    if (!step.isRepeat) applied++;
    yield;
  }
  return applied;
}

/** Works out what each message will do, and makes room for new books. Throws if any of them cannot be applied. */
function* prepare(messages: PushMessage[], books: PushedBooks): Work<Step[]> {
  const plan = planner((key) => books.seqStateOf(key), books.requireSnapshot);
  const steps: Step[] = [];
  for (const message of messages) {
    books.forgetIfResent(symbolKey(message.symbol), () => pricesHashOf(message));
    yield;
  }
  for (const message of messages) {
    steps.push(plan(message));
    yield;
  }
  for (const { key } of steps) {
    books.rejectVenueSymbol(key);
    yield;
  }
  for (const key of yield* planEvictions(steps, books)) {
    books.evict(key);
    yield;
  }
  return steps;
}

function* lossesOf(messages: PushMessage[]): Generator<Loss | undefined> {
  for (const message of messages) yield lossOf(message);
}
