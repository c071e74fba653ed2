import type { Market } from "../market.js";

/** Something besides clients that takes the market's books, such as a recorder. */
export interface Sink {
  readonly name: string;
  /** Why it is not working. Shown in `/healthz`, so it never holds a secret. */
  readonly fault: string | undefined;
  /** Called before the sources start, so that it misses nothing. Rejects when it cannot work as configured. */
  attach?(market: Market): Promise<void>;
  /** Called once the sources have started. */
  open?(market: Market): Promise<void>;
  stop(): Promise<void>;
}
