/** What places one message of a book among the others. */
export interface BookIds {
  isSnapshot: boolean;
  /** Counts the messages of one topic. It is 1 after the service has restarted. */
  u: number;
  /** The matching engine's own count, which jumps. Smaller is earlier. */
  seq: number;
}

/** Decides what to do with a book's message, given the last one applied. */
export function judge(last: BookIds | undefined, next: BookIds): "replace" | "apply" | "skip" | "gap" {
  // Bybit documents the first message after a restart as a whole book, whatever its type.
  if (next.u === 1) return "replace";
  if (next.isSnapshot) {
    const isOvertaken = last !== undefined && next.u < last.u && next.seq < last.seq;
    return isOvertaken ? "gap" : "replace";
  }
  // Deltas of an ended subscription still arrive while the new one's snapshot is awaited.
  if (!last) return "skip";
  if (next.u === last.u + 1) return "apply";
  return next.u === last.u && next.seq === last.seq ? "skip" : "gap";
}
