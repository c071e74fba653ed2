import type { Clock } from "./clock.js";
import type { Limits } from "./limits.js";
import type { Log } from "./log.js";

/** What sources, the recorder and the feed node are built with. */
export interface Environment {
  clock: Clock;
  log: Log;
  limits?: Limits;
}
