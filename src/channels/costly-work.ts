import { type Clock, elapsedMs } from "../runtime/clock.js";

/** How long costly channels may hold the event loop before everything else gets a turn. */
const TURN_MS = 8;

export interface Costly {
  publish(now: number): void;
}

/** Publishes deep and grouped channels at once while this turn of the event loop has time, and the rest in later ones. */
export class CostlyWork {
  /** In order of arrival. A channel that waits publishes once, however often it changes meanwhile. */
  private readonly waiting = new Set<Costly>();
  private spentMs = 0;
  private isNextTurnDue = false;

  constructor(private readonly clock: Clock) {}

  publish(channel: Costly, now: number): void {
    if (this.spentMs >= TURN_MS || this.waiting.size > 0) this.waiting.add(channel);
    else this.run(channel, now);
    if (this.spentMs > 0) this.awaitNextTurn();
  }

  clear(): void {
    this.waiting.clear();
  }

  private run(channel: Costly, now: number): void {
    const startedAt = elapsedMs(this.clock);
    channel.publish(now);
    this.spentMs += elapsedMs(this.clock) - startedAt;
  }

  private awaitNextTurn(): void {
    if (this.isNextTurnDue) return;
    this.isNextTurnDue = true;
    this.clock.defer(() => {
      this.isNextTurnDue = false;
      this.spentMs = 0;
      for (const channel of this.waiting) {
        if (this.spentMs >= TURN_MS) break;
        this.waiting.delete(channel);
        this.run(channel, this.clock.now());
      }
      if (this.spentMs > 0) this.awaitNextTurn();
    });
  }
}
