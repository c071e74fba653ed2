import { elapsedMs } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { MAX_SKEW } from "./tape/trade-clock.js";

/** A message is late if its delay is this many seconds above the usual one. */
export const MAX_DELAY = 10;
/** Two times agree if they are this close, in seconds. Brokers give only whole ones. */
const JITTER = 2;
/** An offset is steady once this many messages in a row agree on it, over at least this many seconds. */
const STEADY = { messages: 3, seconds: 1 };
/** Seconds a second by which the usual delay may grow, since no two clocks run at quite the same rate. */
const DRIFT = 1e-4;
/** Times that are further ahead than this many seconds are more likely misread, as by a wrong time zone. */
const MAX_LEAD = 1800;
/** Pushed names can have any number of prefixes. Those beyond this share one offset. */
const MAX_EXCHANGES = 32;

/**
 * What is known of one exchange's clock. An offset is a message's own time less our monotonic time at its arrival, in
 * seconds, so that setting this machine's clock does not change it. The less the delay, the higher the offset.
 */
interface Exchange {
  /** The highest steady offset, and the monotonic time at which it was set. NaN until there is one. */
  usual: number;
  usualAt: number;
  /** The latest messages in a row that agree: the first one's offset and arrival, and how many there are. */
  runOffset: number;
  runSince: number;
  runLength: number;
}

/**
 * Learns from the times in a source's messages how its clock differs from ours, and so how late a message is. Each
 * exchange behind a broker has a clock of its own.
 */
export class SourceClock {
  private readonly exchanges = new Map<string, Exchange>();
  private leastDelay = Infinity;
  private hasWarned = false;

  constructor(private readonly environment: Environment) {}

  /**
   * Notes a message's own time, in Unix seconds. Unless it `isCurrent`, it may be old for a good reason, as a quiet
   * book's first snapshot is. It can then show that the feed is on time, but never that it is late.
   */
  note(prefix: string, time: number, isCurrent: boolean): void {
    const { clock } = this.environment;
    const exchange = this.exchangeOf(prefix);
    const elapsed = elapsedMs(clock) / 1000;
    const offset = time - elapsed;
    const lead = time - clock.now() / 1000;
    const usual = exchange.usual - DRIFT * (elapsed - exchange.usualAt);
    // Both tests of `usual` also hold while it is NaN. A time that agrees with our own clock needs no further proof.
    const isProven = isCurrent && Math.abs(lead) <= JITTER && !(usual - offset <= MAX_DELAY);
    const isSteady = (isCurrent || lead > JITTER) && extendRun(exchange, offset, elapsed);
    const isUsual = isProven || (isSteady && !(offset <= usual));
    if (isUsual) {
      exchange.usual = offset;
      exchange.usualAt = elapsed;
      this.warnOf(lead);
    }
    const delay = isUsual ? 0 : usual - offset;
    if (delay < this.leastDelay && (isCurrent || delay <= MAX_DELAY)) this.leastDelay = delay;
  }

  /** The least delay above the usual one among the times noted since the last call, in seconds, if they show any. */
  takeDelay(): number | undefined {
    const { leastDelay } = this;
    this.leastDelay = Infinity;
    return leastDelay < Infinity ? leastDelay : undefined;
  }

  /** The seconds to add to our clock to get the exchange's, where ours is slow. Otherwise 0. */
  leadOf(prefix: string): number {
    const { clock } = this.environment;
    const lead = this.exchangeOf(prefix).usual - (clock.now() - elapsedMs(clock)) / 1000;
    return lead > JITTER && lead <= MAX_LEAD ? lead : 0;
  }

  /** Call after a pause, in which the monotonic clock may have stood still. */
  reset(): void {
    this.exchanges.clear();
  }

  private exchangeOf(prefix: string): Exchange {
    const { exchanges } = this;
    let exchange = exchanges.get(prefix);
    if (exchange) return exchange;
    if (exchanges.size >= MAX_EXCHANGES && prefix !== "") return this.exchangeOf("");
    exchange = { usual: Number.NaN, usualAt: 0, runOffset: Number.NaN, runSince: 0, runLength: 0 };
    exchanges.set(prefix, exchange);
    return exchange;
  }

  private warnOf(lead: number): void {
    if (this.hasWarned || Math.abs(lead) <= MAX_SKEW) return;
    this.hasWarned = true;
    const [direction, otherCause] = lead > 0 ? ["ahead of", "the times are wrong"] : ["behind", "the feed is delayed"];
    this.environment.log.warn(
      `The upstream's times are ${Math.round(Math.abs(lead))} s ${direction} this machine's clock. ` +
        `Set that clock by NTP. If it is right, ${otherCause}.`,
    );
  }
}

/** Adds a message to the run, or begins a new run with it. Returns whether the run is steady. */
function extendRun(exchange: Exchange, offset: number, elapsed: number): boolean {
  if (!(Math.abs(offset - exchange.runOffset) <= JITTER)) {
    exchange.runOffset = offset;
    exchange.runSince = elapsed;
    exchange.runLength = 0;
  }
  return ++exchange.runLength >= STEADY.messages && elapsed - exchange.runSince >= STEADY.seconds;
}
