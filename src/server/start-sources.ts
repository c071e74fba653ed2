import type { Source } from "../market/contracts/source.js";
import type { Market } from "../market/market.js";

/** The stages of starting a market's sources. Each includes those before it, and rejects as the first source does. */
export interface SourceStarts {
  /** The sources that have no list to load have started. */
  withoutLists: Promise<unknown>;
  /** So have those that can serve nothing without their lists. */
  required: Promise<unknown>;
  all: Promise<unknown>;
}

/** Starts the sources side by side. `mustStop` is called with each one as soon as it has something to stop. */
export function startSources(market: Market, mustStop: (source: Source) => void): SourceStarts {
  const [withoutLists, required, optional]: Promise<void>[][] = [[], [], []];
  for (const source of market.sources) {
    const start = market.start(source);
    if (source.isLoading) {
      mustStop(source);
      (source.acceptsUnknown ? optional : required).push(start);
    } else withoutLists.push(start.then(() => mustStop(source)));
  }
  const starts = {
    // Even after a failure this waits for the others, so that none is left running.
    withoutLists: Promise.allSettled(withoutLists).then(() => Promise.all(withoutLists)),
    required: Promise.all([...withoutLists, ...required]),
    all: Promise.all([...withoutLists, ...required, ...optional]),
  };
  // A failure rejects the later stages too, which the caller then never waits for.
  for (const stage of Object.values(starts)) stage.catch(() => {});
  return starts;
}
