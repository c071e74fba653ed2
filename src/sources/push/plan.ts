import { afterSnapshot, checkChange, type SyncState, UNSTARTED } from "../../market/book/sync-state.js";
import { ApiError } from "../../market/errors.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { type Fingerprints, isSameMessage } from "./fingerprints.js";
import { holdsLevels, type PushMessage } from "./message.js";

/** What applying one message will do. */
export interface Step {
  key: string;
  message: PushMessage;
  /** The book's sync state afterwards. */
  syncState: SyncState;
  isRepeat: boolean;
  hasNewTrades: boolean;
}

/** What is known of a symbol before the batch. */
export interface SeqState {
  syncState: SyncState;
  fingerprints?: Fingerprints;
}

/** The error for a change that does not continue its book's sequence. `syncState` is the book's state afterwards. */
export class SequenceGapError extends ApiError {
  constructor(
    readonly symbol: string,
    readonly syncState: SyncState,
    cause: string,
  ) {
    super("sequence_gap", `${symbol} ${cause}.`);
  }
}

/** A symbol part-way through a batch, with the fingerprints of the batch's own messages. */
interface Draft extends SeqState {
  batchFingerprints?: Map<number, number> | undefined;
}

/**
 * Returns a function that works out what each message of a batch will do, in order, without changing any book. That
 * function throws a SequenceGapError if a message cannot be applied.
 */
export function planner(
  seqStateOf: (key: string) => SeqState,
  requireSnapshot: boolean,
): (message: PushMessage) => Step {
  const drafts = new Map<string, Draft>();
  return (message) => {
    const { symbol, snapshot, seq, trades, fingerprint, areTradesDated } = message;
    const key = symbolKey(symbol);
    const draft: Draft = drafts.get(key) ?? { ...seqStateOf(key) };
    const before = draft.syncState;
    const earlier = seq === undefined ? undefined : (draft.batchFingerprints?.get(seq) ?? draft.fingerprints?.of(seq));
    const equalsEarlier = isSameMessage(fingerprint, earlier);
    let isRepeat = false;
    if (message.remove) {
      Object.assign(draft, { syncState: UNSTARTED, fingerprints: undefined, batchFingerprints: undefined });
    } else if (snapshot) {
      draft.syncState = afterSnapshot(seq);
    } else {
      const holds = holdsLevels(message) ? "levels" : trades.length > 0 ? "trades" : "nothing";
      const { verdict, syncState } = checkChange(before, { seq, holds, equalsEarlier }, requireSnapshot);
      if (verdict === "refuse") throw new SequenceGapError(symbol, syncState, causeOfGap(before, seq));
      draft.syncState = syncState;
      isRepeat = verdict === "repeat";
    }
    if (seq !== undefined && !isRepeat)
      draft.batchFingerprints = (draft.batchFingerprints ?? new Map()).set(seq, fingerprint);
    drafts.set(key, draft);
    // A snapshot that comes again is applied, as are the changes after it, but their trades have been counted.
    // Undated trades may be those of a publisher that has restarted and happens to send the same.
    const hasNewTrades = trades.length > 0 && !(equalsEarlier && (areTradesDated || seq === before.seq));
    return { key, message, syncState: draft.syncState, isRepeat, hasNewTrades };
  };
}

function causeOfGap({ needsSnapshot, seq: last, reason }: SyncState, seq: number | undefined): string {
  if (needsSnapshot || (seq === undefined && reason === "bad_message")) return "has missed a message";
  if (seq !== undefined && last !== undefined) {
    if (seq <= last) return `was at seq ${last}, and this seq ${seq} is no repeat: the count has started again`;
    if (seq > last + 1) return `expected seq ${last + 1} but got ${seq}`;
  }
  if (reason === "bad_message") return "has missed a message";
  if (reason !== "no_data") return "has been interrupted, and the server requires a snapshot after that";
  return `has had no snapshot, so this change${seq === undefined ? "" : ` at seq ${seq}`} has nothing to follow`;
}
