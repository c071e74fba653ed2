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
  /** The connection is open, but nothing has arrived for too long. */
  "silent",
  /** The upstream has announced a halt of service. */
  "halted",
  /** The upstream or the publisher says itself that the data is not current. */
  "upstream_stale",
  /** The replay is over, or the instrument has been removed. */
  "ended",
  /** Of a past moment: the server was not running, was not recording, or did not hold the instrument. */
  "not_recorded",
] as const;
export type StaleReason = (typeof STALE_REASONS)[number];

export const isStaleReason = (code: unknown): code is StaleReason => STALE_REASONS.includes(code as StaleReason);

/** The reason that another depthcast gives. An older one gives none, and a newer one may give one not known here. */
export const relayedReason = (code: unknown): StaleReason => (isStaleReason(code) ? code : "upstream_stale");

export interface Trust {
  /** Undefined while the book is live. */
  readonly reason: StaleReason | undefined;
  /** Changes have been lost, so later ones do not fit until a snapshot. */
  readonly needsSnapshot: boolean;
  /** The number of the last message that was applied, if it had one. */
  readonly seq: number | undefined;
  /** The numbers of refused changes of levels, lowest first. The book is stale until all have been sent again. */
  readonly owed: readonly number[];
}

/** A publisher that goes on for this long after a refusal is not going to send anything again. */
const MAX_OWED = 1024;

export const UNSTARTED: Trust = { reason: "no_data", needsSnapshot: false, seq: undefined, owed: [] };
const LIVE: Trust = { ...UNSTARTED, reason: undefined };

/** A snapshot is always right, whatever its number and whatever came before. */
export const afterSnapshot = (seq?: number): Trust => (seq === undefined ? LIVE : { ...LIVE, seq });

/** Delivery has stopped. If changes were lost earlier, that reason stays, as it tells the publisher what to send. */
export function afterInterruption(trust: Trust, reason: StaleReason, requireSnapshot = false): Trust {
  if (trust.owed.length > 0) return requireSnapshot ? afterLoss(trust, reason) : trust;
  // A heartbeat can end a silence, so silence must not hide a graver reason.
  if (reason === "silent" && trust.reason !== undefined) return trust;
  return trust.reason === reason || trust.needsSnapshot ? trust : { ...trust, reason };
}

/** Changes have been lost for good. */
export const afterLoss = (trust: Trust, reason: StaleReason): Trust =>
  trust.needsSnapshot ? trust : { ...trust, reason, needsSnapshot: true, owed: [] };

/**
 * A message that would have changed the book was refused. If its `seq` is new, resending it repairs the book; otherwise
 * only a snapshot does.
 */
export function afterRefusal(trust: Trust, seq: number | undefined, requireSnapshot: boolean): Trust {
  const wasInterrupted = trust.reason !== undefined && trust.owed.length === 0;
  const needsSnapshot = trust.needsSnapshot || (requireSnapshot && wasInterrupted);
  const canComeAgain = seq !== undefined && !needsSnapshot && seq > (trust.seq ?? -1);
  if (!canComeAgain || trust.owed.length >= MAX_OWED) return afterLoss(trust, "bad_message");
  // If no `seq` has been seen yet, the numbering starts at this message where it may.
  const last = trust.seq ?? (seq <= 1 || trust.reason === undefined ? seq - 1 : undefined);
  const owed = trust.owed.includes(seq) ? trust.owed : [...trust.owed, seq].sort((a, b) => a - b);
  return { ...trust, reason: "bad_message", seq: last, owed };
}

/** A message that is not a snapshot. */
export interface Change {
  seq: number | undefined;
  /** What it holds. Trades and heartbeats say nothing of the levels. */
  holds: "levels" | "trades" | "nothing";
  /** Whether it equals the earlier message of its number; undefined if there is none to compare it with. */
  equalsEarlier: boolean | undefined;
}

export interface Judgement {
  verdict: "apply" | "repeat" | "refuse";
  trust: Trust;
}

/**
 * Decides whether to apply a change. With `requireSnapshot`, a book that has not started or was interrupted stays stale
 * until a snapshot.
 */
export function judgeChange(trust: Trust, change: Change, requireSnapshot: boolean): Judgement {
  const { seq, holds } = change;
  const { reason, owed, seq: last } = trust;
  const gap = (): Judgement => ({ verdict: "refuse", trust: afterLoss(trust, "sequence_gap") });
  if (trust.needsSnapshot) return gap();
  if (seq !== undefined && last !== undefined && seq <= last)
    return isRepeat(seq, last, change) ? { verdict: "repeat", trust } : gap();

  if (owed.length > 0) {
    if (seq === undefined) return holds === "levels" ? gap() : { verdict: "apply", trust };
    if (last === undefined) return gap();
    // The publisher sent this before it learned of the refusal, so it must resend this one too.
    if (seq > last + 1)
      return { verdict: "refuse", trust: holds === "levels" ? afterRefusal(trust, seq, requireSnapshot) : trust };
    if (seq === owed[0] && holds !== "levels") return gap();
    const rest = seq === owed[0] ? owed.slice(1) : owed;
    return { verdict: "apply", trust: rest.length === 0 ? afterSnapshot(seq) : { ...trust, seq, owed: rest } };
  }

  // A live book that had no numbers may begin them anywhere.
  const highestAllowedSeq = last !== undefined ? last + 1 : reason === undefined ? Infinity : 1;
  if (seq !== undefined && seq > highestAllowedSeq) return gap();
  // A numbered heartbeat proves that nothing was lost in the silence.
  const revives = holds === "levels" || (holds === "nothing" && reason === "silent" && seq === highestAllowedSeq);
  if (reason !== undefined && requireSnapshot && holds === "levels")
    return { verdict: "refuse", trust: afterLoss(trust, reason) };
  const isLive = reason === undefined || (revives && !requireSnapshot);
  return { verdict: "apply", trust: { ...trust, reason: isLive ? undefined : reason, seq: seq ?? last } };
}

/**
 * Whether an already used `seq` is a resend rather than a publisher that restarted its numbering. With no earlier
 * message to compare, a `seq` nearer to 0 than to `last` is taken for a restart.
 */
function isRepeat(seq: number, last: number, { equalsEarlier, holds }: Change): boolean {
  if (holds === "nothing" && seq === last) return true;
  return equalsEarlier ?? (seq > 1 && seq >= last - seq);
}
