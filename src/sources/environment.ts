import type { Clock } from "../runtime/clock.js";
import type { Limits } from "../runtime/limits.js";
import type { Log } from "../runtime/log.js";

/** What every source is built with. */
export interface SourceEnvironment {
  clock: Clock;
  log: Log;
  limits?: Limits;
}
