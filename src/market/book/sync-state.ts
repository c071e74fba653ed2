// Decides whether a book can be trusted, and why not. Each function takes a state and gives the next.

/** Why a book or a quote is stale. Clients see these codes, so they never change their meaning. */
export const STALE_REASONS = [
  /** Nothing has arrived since the subscription began. */
  "no_data",
  /** The connection to the upstream, the publisher or the feed node is down. */
  "disconnected",
  /** A numbered message is missing, or the count has started again. */
  "sequence_gap",
  /** A message was refused, could not be read or failed its checksum. */
  "bad_message",
  /** The connection is open, but nothing has arrived for too long, or the process was paused. */
  "silent",
  /** The upstream has announced a halt, of its service or of this instrument. */
  "halted",
  /** The upstream or the publisher says itself that the data is not current. */
  "upstream_stale",
  /** The replay is over, or the instrument has been removed. */
  "ended",
  /** Of a past moment: the server was not running, was not recording, or did not hold the instrument. */
  "not_recorded",
  /** Messages arrive, but their own times show that they are far behind. */
  "lagging",
] as const;
export type StaleReason = (typeof STALE_REASONS)[number];

export const isStaleReason = (code: unknown): code is StaleReason => STALE_REASONS.includes(code as StaleReason);

/** The reason that another depthcast gives. An older one gives none, and a newer one may give one not known here. */
export const relayedReason = (code: unknown): StaleReason => (isStaleReason(code) ? code : "upstream_stale");

export interface SyncState {
  /** Undefined while the book is live. */
  readonly reason: StaleReason | undefined;
  /** Changes have been lost, so later ones do not fit until a snapshot. */
  readonly needsSnapshot: boolean;
  /** The number of the last message that was applied, if it had one. */
  readonly seq: number | undefined;
  /** The numbers of refused changes of levels, lowest first. The book is stale until all have been sent again. */
  readonly refusedSeqs: readonly number[];
}

/** A publisher that has had this many changes refused is not going to resend them. */
const MAX_REFUSED_SEQS = 1024;

export const UNSTARTED: SyncState = { reason: "no_data", needsSnapshot: false, seq: undefined, refusedSeqs: [] };
const LIVE: SyncState = { ...UNSTARTED, reason: undefined };

/** A snapshot is always right, whatever its number and whatever came before. */
export const afterSnapshot = (seq?: number): SyncState => (seq === undefined ? LIVE : { ...LIVE, seq });

/** Delivery has stopped. If changes were lost earlier, that reason is kept, as it tells the publisher what to send. */
export function afterInterruption(syncState: SyncState, reason: StaleReason, requireSnapshot = false): SyncState {
  if (syncState.refusedSeqs.length > 0) return requireSnapshot ? afterLoss(syncState, reason) : syncState;
  // A heartbeat can end a silence, so silence must not replace a reason that a heartbeat cannot end.
  if (reason === "silent" && syncState.reason !== undefined) return syncState;
  return syncState.reason === reason || syncState.needsSnapshot ? syncState : { ...syncState, reason };
}

/** Changes have been lost for good. */
export const afterLoss = (syncState: SyncState, reason: StaleReason): SyncState =>
  syncState.needsSnapshot ? syncState : { ...syncState, reason, needsSnapshot: true, refusedSeqs: [] };

/**
 * A message that would have changed the book was refused. If its `seq` is new, resending it repairs the book; otherwise
 * only a snapshot does.
 */
export function afterRefusal(syncState: SyncState, seq: number | undefined, requireSnapshot: boolean): SyncState {
  const wasInterrupted = syncState.reason !== undefined && syncState.refusedSeqs.length === 0;
  const needsSnapshot = syncState.needsSnapshot || (requireSnapshot && wasInterrupted);
  const canComeAgain = seq !== undefined && !needsSnapshot && seq > (syncState.seq ?? -1);
  if (!canComeAgain || syncState.refusedSeqs.length >= MAX_REFUSED_SEQS) return afterLoss(syncState, "bad_message");
  // If no `seq` has been seen yet, the numbering starts at this message, if it is low or the book is live.
  const last = syncState.seq ?? (seq <= 1 || syncState.reason === undefined ? seq - 1 : undefined);
  const refusedSeqs = syncState.refusedSeqs.includes(seq)
    ? syncState.refusedSeqs
    : [...syncState.refusedSeqs, seq].sort((a, b) => a - b);
  return { ...syncState, reason: "bad_message", seq: last, refusedSeqs };
}

/** A message that is not a snapshot. */
export interface Change {
  seq: number | undefined;
  /** What it holds. Trades and heartbeats say nothing of the levels. */
  holds: "levels" | "trades" | "nothing";
  /** Whether it equals the earlier message of its number; undefined if there is none to compare it with. */
  equalsEarlier: boolean | undefined;
}

export interface ChangeCheck {
  verdict: "apply" | "repeat" | "refuse";
  syncState: SyncState;
}

/**
 * Decides whether to apply a change. With `requireSnapshot`, a book that has not started or was interrupted stays stale
 * until a snapshot.
 */
export function checkChange(syncState: SyncState, change: Change, requireSnapshot: boolean): ChangeCheck {
  const { seq, holds } = change;
  const { reason, refusedSeqs, seq: last } = syncState;
  const gap = (): ChangeCheck => ({ verdict: "refuse", syncState: afterLoss(syncState, "sequence_gap") });
  if (syncState.needsSnapshot) return gap();
  if (seq !== undefined && last !== undefined && seq <= last)
    return isRepeat(seq, last, change) ? { verdict: "repeat", syncState } : gap();

  if (refusedSeqs.length > 0) {
    if (seq === undefined) return holds === "levels" ? gap() : { verdict: "apply", syncState };
    if (last === undefined) return gap();
    // The publisher sent this before it learned of the refusal, so it must resend this one too.
    if (seq > last + 1)
      return {
        verdict: "refuse",
        syncState: holds === "levels" ? afterRefusal(syncState, seq, requireSnapshot) : syncState,
      };
    if (seq === refusedSeqs[0] && holds !== "levels") return gap();
    const rest = seq === refusedSeqs[0] ? refusedSeqs.slice(1) : refusedSeqs;
    return {
      verdict: "apply",
      syncState: rest.length === 0 ? afterSnapshot(seq) : { ...syncState, seq, refusedSeqs: rest },
    };
  }

  // A live book that had no numbers may begin them anywhere.
  const highestAllowedSeq = last !== undefined ? last + 1 : reason === undefined ? Infinity : 1;
  if (seq !== undefined && seq > highestAllowedSeq) return gap();
  // A numbered heartbeat proves that nothing was lost in the silence.
  const revives = holds === "levels" || (holds === "nothing" && reason === "silent" && seq === highestAllowedSeq);
  if (reason !== undefined && requireSnapshot && holds === "levels")
    return { verdict: "refuse", syncState: afterLoss(syncState, reason) };
  const isLive = reason === undefined || (revives && !requireSnapshot);
  return { verdict: "apply", syncState: { ...syncState, reason: isLive ? undefined : reason, seq: seq ?? last } };
}

/**
 * Whether an already used `seq` is a resend rather than a publisher that restarted its numbering. With no earlier
 * message to compare, a `seq` nearer to 0 than to `last` is taken for a restart.
 */
function isRepeat(seq: number, last: number, { equalsEarlier, holds }: Change): boolean {
  if (holds === "nothing" && seq === last) return true;
  return equalsEarlier ?? (seq > 1 && seq >= last - seq);
}
