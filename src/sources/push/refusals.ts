// Each function here makes stale the books that a refused push would have changed, and gives the refusal that says so.

import { isObject } from "../../formats/json.js";
import { afterRefusal, type SyncState } from "../../market/book/sync-state.js";
import type { Outlines, Sender } from "../../market/contracts/intake.js";
import { ApiError } from "../../market/errors.js";
import { symbolFault, symbolKey } from "../../market/instruments/instrument.js";
import type { Limits } from "../../runtime/limits.js";
import type { Work } from "../../runtime/work.js";
import { fingerprintOf } from "./fingerprints.js";
import { advice, lossOf, pricesHash, symbolsIn } from "./losses.js";
import { countOf, parseMessageInSlices } from "./message.js";
import { Gap } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";

export function* refuseBatch(
  refusal: ApiError,
  inputs: unknown[],
  sender: Sender,
  books: PushedBooks,
  limits: Limits,
): Work<ApiError> {
  const stale = new Map<string, SyncState>();
  if (refusal instanceof Gap) {
    const { symbol, syncState } = refusal;
    const key = symbolKey(symbol);
    // The messages before the gap are refused with it, so the count stays where it was.
    books.distrust(key, { ...syncState, seq: books.standingOf(key).syncState.seq });
    // Make an empty book, so that subscribers and /healthz can tell why there is no data.
    if (books.size < limits.maxPushedInstruments) books.open(symbol);
    stale.set(symbol, books.standingOf(key).syncState);
  }
  let hasUnnamedLoss = false;
  for (const input of inputs) {
    yield* pause(books);
    const loss = lossOf(input);
    hasUnnamedLoss ||= loss !== undefined && loss.symbol === undefined;
    if (loss?.symbol === undefined || (yield* isApplied(input, books))) continue;
    const key = symbolKey(loss.symbol);
    const syncState = afterRefusal(books.standingOf(key).syncState, loss.seq, books.requireSnapshot);
    books.distrust(key, syncState, books.get(key) || refusal instanceof Gap ? undefined : pricesHash(input));
    stale.set(loss.symbol, syncState);
  }
  if (hasUnnamedLoss) yield* markPossibleLoss(symbolsWrittenBy(sender, books), books, stale);
  books.commit();
  return new ApiError(refusal.code, refusal.message + advice(stale));
}

/** For a push of which only the outlines are known. Its books need a snapshot. */
export function* refuseUnbuilt(
  refusal: ApiError,
  outlines: Outlines,
  sender: Sender,
  books: PushedBooks,
  limits: Limits,
): Work<ApiError> {
  const stale = new Map<string, SyncState>();
  let hasUnnamedLoss = false;
  for (const outline of outlines) {
    if (!outline) yield* pause(books);
    if (!outline?.changesBook) continue;
    const { symbol } = outline;
    if (symbol === undefined || symbolFault(symbol)) {
      hasUnnamedLoss = true;
      continue;
    }
    const key = symbolKey(symbol);
    const syncState = afterRefusal(books.standingOf(key).syncState, undefined, books.requireSnapshot);
    books.distrust(key, syncState);
    if (stale.size < limits.maxPushedInstruments) stale.set(symbol, syncState);
  }
  if (hasUnnamedLoss) yield* markPossibleLoss(symbolsWrittenBy(sender, books), books, stale);
  books.commit();
  return new ApiError(refusal.code, refusal.message + advice(stale));
}

export function* refuseUnreadable(
  refusal: ApiError,
  text: string | undefined,
  sender: Sender,
  books: PushedBooks,
): Work<ApiError> {
  // Text with no bracket or brace, such as "ping", cannot have been an update, so no book goes stale.
  if (text !== undefined && !/[[{]/.test(text)) return refusal;
  const stale = new Map<string, SyncState>();
  yield* markPossibleLoss([...symbolsIn(text ?? ""), ...symbolsWrittenBy(sender, books)], books, stale);
  books.commit();
  return new ApiError(refusal.code, refusal.message + advice(stale));
}

/** Clients hear of the books that have gone stale so far, before other work runs. */
function* pause(books: PushedBooks): Work {
  books.commit();
  yield;
}

const symbolsWrittenBy = (sender: Sender, books: PushedBooks): string[] =>
  [...(sender ? books.sentToBy(sender) : [])]
    .filter((pushed) => pushed.isWrittenBy(sender))
    .map(({ feed }) => feed.instrument.symbol);

/**
 * Marks stale the books that an unreadable message may have been for. A numbered book recovers if its next seq arrives:
 * either the message was for another book, or it has been sent again.
 */
function* markPossibleLoss(symbols: string[], books: PushedBooks, stale: Map<string, SyncState>): Work {
  for (const symbol of symbols) {
    const key = symbolKey(symbol);
    const { syncState: before } = books.standingOf(key);
    const syncState = afterRefusal(
      before,
      before.seq === undefined ? undefined : before.seq + 1,
      books.requireSnapshot,
    );
    books.distrust(key, syncState);
    stale.set(symbol, syncState);
    yield* pause(books);
  }
}

/** Whether this is a true repeat of a change that has been applied, so that refusing it loses nothing. */
function* isApplied(input: unknown, books: PushedBooks): Work<boolean> {
  if (!isObject(input) || typeof input.symbol !== "string" || input.snapshot) return false;
  const { syncState, fingerprints } = books.standingOf(symbolKey(input.symbol));
  const seq = countOf(input.seq) ?? Infinity;
  const earlier = seq <= (syncState.seq ?? -1) ? fingerprints?.of(seq) : undefined;
  try {
    return earlier !== undefined && earlier === fingerprintOf(yield* parseMessageInSlices(input, ""));
  } catch {
    return false;
  }
}
