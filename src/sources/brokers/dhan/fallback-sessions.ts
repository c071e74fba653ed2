import { type Clock, elapsedMs } from "../../../runtime/clock.js";
import type { Session } from "../../../upstream/upstream-spec.js";

/** A socket never retries sooner than this, so two attempts that are closer together are for different connections. */
const SOONEST_RETRY_MS = 500;
/** A depth packet's header and one level. A notice of disconnection is shorter. */
const SHORTEST_BOOK_BYTES = 28;

/** Makes sessions with one of `factories` while they deliver books, and moves to the next after one that did not. */
export function fallbackSessions<I>(factories: (() => Session<I>)[], clock: Clock): () => Session<I> {
  let current = 0;
  /** When the first attempt since the last book began, in elapsed milliseconds. */
  let waitingSince: number | undefined;
  return () => {
    const now = elapsedMs(clock);
    if (waitingSince !== undefined && now - waitingSince >= SOONEST_RETRY_MS) {
      current = (current + 1) % factories.length;
      waitingSince = now;
    }
    waitingSince ??= now;
    const [index, session] = [current, factories[current]()];
    return {
      ...session,
      decode(frame, context) {
        if (frame.length >= SHORTEST_BOOK_BYTES) {
          current = index;
          waitingSince = undefined;
        }
        session.decode?.(frame, context);
      },
    };
  };
}
