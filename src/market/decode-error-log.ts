import { elapsedMs } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import type { SourceHost } from "./contracts/source.js";

const GAP_MS = 5000;

/** Counts every upstream message that is skipped, and logs only now and then. */
export class DecodeErrorLog {
  private loggedAt = -Infinity;

  constructor(
    private readonly host: SourceHost,
    private readonly environment: Environment,
  ) {}

  skipped(what: string): void {
    const { clock, log, observer } = this.environment;
    this.host.countDecodeError();
    observer?.skipped(what);
    if (elapsedMs(clock) - this.loggedAt < GAP_MS) return;
    this.loggedAt = elapsedMs(clock);
    log.warn(`Skipped ${what}.`);
  }
}
