import { afterSnapshot, checkChange, type SyncState, UNSTARTED } from "../../market/book/sync-state.js";
import { ApiError } from "../../market/errors.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { type Fingerprints, fingerprintOf, isSameMessage } from "./fingerprints.js";
import { holdsLevels, type PushMessage } from "./message.js";

/** What applying one message will do. */
export interface Step {
  key: string;
  message: PushMessage;
  /** The book's trust afterwards. */
  syncState: SyncState;
  /** The fingerprint of a numbered message. */
  print: number;
  isRepeat: boolean;
  hasNewTrades: boolean;
}

/** What is known of a symbol before the batch. */
export interface SeqState {
  syncState: SyncState;
  fingerprints?: Fingerprints;
}

/** The refusal of a change that does not continue its book's sequence. `trust` is the book's state afterwards. */
export class Gap extends ApiError {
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
  prints: Map<number, number> | undefined;
}

const draftOf = ({ syncState, fingerprints }: SeqState): Draft => ({ syncState, fingerprints, prints: undefined });

/** Gives a function that works out what each message of a batch will do, in order. It changes nothing, or throws a Gap. */
export function planner(
  standingOf: (key: string) => SeqState,
  requireSnapshot: boolean,
): (message: PushMessage) => Step {
  const drafts = new Map<string, Draft>();
  return (message) => {
    const { symbol, snapshot, seq, trades } = message;
    const key = symbolKey(symbol);
    const draft = drafts.get(key) ?? draftOf(standingOf(key));
    const before = draft.syncState;
    const print = seq === undefined ? 0 : fingerprintOf(message);
    const earlier = seq === undefined ? undefined : (draft.prints?.get(seq) ?? draft.fingerprints?.of(seq));
    const equalsEarlier = isSameMessage(print, earlier);
    let isRepeat = false;
    if (message.remove) {
      Object.assign(draft, { syncState: UNSTARTED, fingerprints: undefined, prints: undefined });
    } else if (snapshot) {
      draft.syncState = afterSnapshot(seq);
    } else {
      const holds = holdsLevels(message) ? "levels" : trades.length > 0 ? "trades" : "nothing";
      const { verdict, syncState } = checkChange(before, { seq, holds, equalsEarlier }, requireSnapshot);
      if (verdict === "refuse") throw new Gap(symbol, syncState, causeOfGap(before, seq));
      draft.syncState = syncState;
      isRepeat = verdict === "repeat";
    }
    if (seq !== undefined && !isRepeat) draft.prints = (draft.prints ?? new Map()).set(seq, print);
    drafts.set(key, draft);
    // A snapshot that comes again is applied, as are the changes after it, but their trades have been counted.
    // Undated trades may be those of a publisher that has restarted and happens to send the same.
    const isDated = trades.every(({ time }) => (time ?? message.time) !== undefined);
    const hasNewTrades = trades.length > 0 && !(equalsEarlier && (isDated || seq === before.seq));
    return { key, message, syncState: draft.syncState, print, isRepeat, hasNewTrades };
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
