import { type Clock, elapsedMs } from "../../../runtime/clock.js";
import type { Session } from "../../../upstream/spec.js";

/** No link retries sooner. An attempt that follows another more closely is that of a second connection. */
const SOONEST_RETRY_MS = 500;
/** A depth packet's header and one level. A notice of disconnection is shorter. */
const SHORTEST_BOOK_BYTES = 28;

/** Makes sessions of one kind for as long as they bring books, and turns to the next kind after one that brought none. */
export function eitherSession<I>(kinds: (() => Session<I>)[], clock: Clock): () => Session<I> {
  let current = 0;
  /** When the oldest attempt that no book has followed began, in elapsed milliseconds. */
  let unprovenSince: number | undefined;
  return () => {
    const now = elapsedMs(clock);
    if (unprovenSince !== undefined && now - unprovenSince >= SOONEST_RETRY_MS) {
      current = (current + 1) % kinds.length;
      unprovenSince = now;
    }
    unprovenSince ??= now;
    const [kind, session] = [current, kinds[current]()];
    return {
      ...session,
      decode(frame, context) {
        if (frame.length >= SHORTEST_BOOK_BYTES) {
          current = kind;
          unprovenSince = undefined;
        }
        session.decode?.(frame, context);
      },
    };
  };
}
