// When a push is refused, the books that it would have changed go stale, and the error tells the publisher which.

import type { SyncState } from "../../market/book/sync-state.js";
import type { Sender } from "../../market/contracts/publish-intake.js";
import { ApiError } from "../../market/errors.js";
import { symbolFault, symbolKey } from "../../market/instruments/instrument.js";
import type { Work } from "../../runtime/work.js";
import type { Loss } from "./losses.js";
import { SequenceGapError } from "./plan.js";
import type { PushedBooks } from "./pushed-books.js";

const MAX_NAMED_BOOKS = 5;

/** For a push that was decoded, and then failed a check. */
export function* refuseBatch(
  refusal: ApiError,
  losses: Iterable<Loss | undefined>,
  sender: Sender,
  books: PushedBooks,
): Work<ApiError> {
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
  for (const loss of losses) {
    yield* pause(books);
    hasUnnamedLoss ||= loss !== undefined && loss.symbol === undefined;
    if (loss?.symbol === undefined || isApplied(loss.symbol, loss, books)) continue;
    const isFirstMessage = !books.get(symbolKey(loss.symbol)) && !(refusal instanceof SequenceGapError);
    const syncState = books.markRefused(loss.symbol, loss.seq, isFirstMessage ? loss.pricesHash : undefined);
    if (stale.has(loss.symbol) || stale.size < books.limits.maxPushedInstruments) stale.set(loss.symbol, syncState);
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
  const suspects = [...(yield* symbolsIn(text ?? "")), ...symbolsWrittenBy(sender, books)];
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
function isApplied(symbol: string, { numbered }: Loss, books: PushedBooks): boolean {
  if (!numbered) return false;
  const [seq, fingerprint] = numbered;
  const { syncState, fingerprints } = books.seqStateOf(symbolKey(symbol));
  return seq <= (syncState.seq ?? -1) && fingerprints?.of(seq) === fingerprint;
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

/** The symbols that can be found in text that does not parse, such as a body that was cut short. */
function* symbolsIn(text: string): Work<Set<string>> {
  const symbols = new Set<string>();
  for (const [, spelling] of text.matchAll(/["']symbol["']\s*:\s*["']([^"']{1,800})["']/g)) {
    const symbol = spelling
      .replaceAll("\\/", "/")
      .replace(/\\u([\da-f]{4})/gi, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));
    if (!symbolFault(symbol)) symbols.add(symbol);
    yield;
  }
  return symbols;
}
