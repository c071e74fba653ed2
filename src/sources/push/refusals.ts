// When a push is refused, the books that it would have changed go stale, and the error tells the publisher which.

import { isObject } from "../../formats/json.js";
import type { SyncState } from "../../market/book/sync-state.js";
import type { Outlines, Sender } from "../../market/contracts/publish-intake.js";
import { ApiError } from "../../market/errors.js";
import { symbolFault, symbolKey } from "../../market/instruments/instrument.js";
import type { Work } from "../../runtime/work.js";
import { fingerprintOf, mix } from "./fingerprints.js";
import { countOf, parseMessageInSlices, unknownFieldOf } from "./message.js";
import { SequenceGapError } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";

const MAX_NAMED_BOOKS = 5;

/** The changes that one book did not get. */
interface Loss {
  /** Undefined if the message does not say which book it is for. */
  symbol: string | undefined;
  /** The seq under which the changes may be sent again; undefined if a snapshot is needed. */
  seq: number | undefined;
}

/** For a push that was decoded, and then failed a check. */
export function* refuseBatch(refusal: ApiError, inputs: unknown[], sender: Sender, books: PushedBooks): Work<ApiError> {
  const stale = new Map<string, SyncState>();
  if (refusal instanceof SequenceGapError) {
    const { symbol, syncState } = refusal;
    const key = symbolKey(symbol);
    // The messages before the gap are refused with it, so the book's seq stays where it was.
    books.setSyncState(key, { ...syncState, seq: books.seqStateOf(key).syncState.seq });
    // Make an empty book, so that subscribers and /healthz can tell why there is no data.
    if (books.size < books.limits.maxPushedInstruments) books.open(symbol);
    stale.set(symbol, books.seqStateOf(key).syncState);
  }
  let hasUnnamedLoss = false;
  for (const input of inputs) {
    yield* pause(books);
    const loss = lossOf(input);
    hasUnnamedLoss ||= loss !== undefined && loss.symbol === undefined;
    if (loss?.symbol === undefined || (yield* isApplied(input, books))) continue;
    const isFirstMessage = !books.get(symbolKey(loss.symbol)) && !(refusal instanceof SequenceGapError);
    stale.set(loss.symbol, books.markRefused(loss.symbol, loss.seq, isFirstMessage ? pricesHash(input) : undefined));
  }
  return yield* finishRefusal(refusal, stale, hasUnnamedLoss ? symbolsWrittenBy(sender, books) : [], books);
}

/** For a push that is too large to decode, of which only the outlines are known. Its books need a snapshot. */
export function* refuseOversized(
  refusal: ApiError,
  outlines: Outlines,
  sender: Sender,
  books: PushedBooks,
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
    const syncState = books.markRefused(symbol, undefined);
    if (stale.size < books.limits.maxPushedInstruments) stale.set(symbol, syncState);
  }
  return yield* finishRefusal(refusal, stale, hasUnnamedLoss ? symbolsWrittenBy(sender, books) : [], books);
}

/** For a push that could not be decoded. `text` is undefined if it was binary. */
export function* refuseUnreadable(
  refusal: ApiError,
  text: string | undefined,
  sender: Sender,
  books: PushedBooks,
): Work<ApiError> {
  // Text with no bracket or brace, such as "ping", cannot have been an update, so no book goes stale.
  if (text !== undefined && !/[[{]/.test(text)) return refusal;
  const suspects = [...symbolsIn(text ?? ""), ...symbolsWrittenBy(sender, books)];
  return yield* finishRefusal(refusal, new Map(), suspects, books);
}

/** Commits before it yields, so that clients are told of the books that have gone stale so far. */
function* pause(books: PushedBooks): Work {
  books.commit();
  yield;
}

const symbolsWrittenBy = (sender: Sender, books: PushedBooks): string[] =>
  [...(sender ? books.booksOf(sender) : [])]
    .filter((pushed) => pushed.isWrittenBy(sender))
    .map(({ feed }) => feed.instrument.symbol);

/**
 * Marks the `suspects` stale too, and returns the error to send. They are the books that a message with no readable
 * symbol may have been for. A numbered one recovers if its next seq arrives: either the message was for another book,
 * or it has been sent again.
 */
function* finishRefusal(
  refusal: ApiError,
  stale: Map<string, SyncState>,
  suspects: string[],
  books: PushedBooks,
): Work<ApiError> {
  for (const symbol of suspects) {
    const { seq } = books.seqStateOf(symbolKey(symbol)).syncState;
    stale.set(symbol, books.markRefused(symbol, seq === undefined ? undefined : seq + 1));
    yield* pause(books);
  }
  books.commit();
  return new ApiError(refusal.code, refusal.message + recoveryAdvice(stale));
}

/** Whether this is a true repeat of a change that has been applied, so that refusing it loses nothing. */
function* isApplied(input: unknown, books: PushedBooks): Work<boolean> {
  if (!isObject(input) || typeof input.symbol !== "string" || input.snapshot) return false;
  const { syncState, fingerprints } = books.seqStateOf(symbolKey(input.symbol));
  const seq = countOf(input.seq) ?? Infinity;
  const earlier = seq <= (syncState.seq ?? -1) ? fingerprints?.of(seq) : undefined;
  try {
    return earlier !== undefined && earlier === fingerprintOf(yield* parseMessageInSlices(input, ""));
  } catch {
    return false;
  }
}

/** Sentences that tell a publisher which books are stale now, and what to send to make them live again. */
function recoveryAdvice(stale: Map<string, SyncState>): string {
  const named: [string, SyncState][] = [];
  for (const entry of stale) if (named.push(entry) === MAX_NAMED_BOOKS) break;
  const sentences = named.map(([symbol, { seq, refusedSeqs }]) => {
    const lastRefusedSeq = refusedSeqs.at(-1);
    if (lastRefusedSeq === undefined || seq === undefined) return ` ${symbol} is stale. Send a snapshot.`;
    const range = seq + 1 < lastRefusedSeq ? `${seq + 1} to ${lastRefusedSeq}` : lastRefusedSeq;
    return ` ${symbol} is stale. Send seq ${range} again, or a snapshot.`;
  });
  const rest = stale.size - sentences.length;
  return sentences.join("") + (rest > 0 ? ` ${rest} more books are stale too.` : "");
}

// A refused message may be malformed, so the functions below read it leniently.

const isEmpty = (rows: unknown): boolean =>
  rows === undefined || rows === null || (Array.isArray(rows) && !rows.length);

/** What refusing this message loses. Undefined if it would have changed nothing that the book depends on. */
function lossOf(input: unknown): Loss | undefined {
  if (!isObject(input)) return Array.isArray(input) ? { symbol: undefined, seq: undefined } : undefined;
  const symbol = typeof input.symbol === "string" && !symbolFault(input.symbol) ? input.symbol : undefined;
  if (input.snapshot || input.remove) return { symbol, seq: undefined };
  // An unknown field beside a symbol may be a misspelt "bids".
  const hasUnknownField = symbol !== undefined && unknownFieldOf(input) !== undefined;
  if (hasUnknownField || !isEmpty(input.bids) || !isEmpty(input.asks)) return { symbol, seq: countOf(input.seq) };
  // Without its settings, a book would keep levels that it should drop, or never go stale.
  const hasSettings = (input.depth ?? input.stale_after ?? undefined) !== undefined;
  return hasSettings && symbol !== undefined ? { symbol, seq: undefined } : undefined;
}

/** The symbols that can be found in text that does not parse, such as a body that was cut short. */
function symbolsIn(text: string): string[] {
  const spellings = [...text.matchAll(/["']symbol["']\s*:\s*["']([^"']{1,256})["']/g)].map(([, name]) => name);
  return [...new Set(spellings)].map((name) => name.replaceAll("\\/", "/")).filter((name) => !symbolFault(name));
}

/** A hash that is equal for changes of the same prices, whatever their amounts. Undefined for any other message. */
export function pricesHash(input: unknown): number | undefined {
  if (!isObject(input) || input.snapshot || unknownFieldOf(input) !== undefined) return undefined;
  let hash = 0;
  for (const rows of [input.bids, input.asks]) {
    if (!isEmpty(rows) && !Array.isArray(rows)) return undefined;
    if (Array.isArray(rows)) for (const row of rows) hash = mix(hash, Array.isArray(row) ? priceOf(row[0]) : 0);
    hash = mix(hash, 1);
  }
  return hash;
}

const priceOf = (input: unknown): number =>
  typeof input === "number" || typeof input === "string" ? Number(input) || 0 : 0;
