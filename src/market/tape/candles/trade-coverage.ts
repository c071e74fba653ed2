import { type Span, unite } from "./time-spans.js";

/** Beyond this many the oldest are forgotten, which only marks more bars as partial. */
const MAX_SPANS = 400;
/** A snapshot of past trades joins on to a live stream only if that begins within this many seconds. */
const JOIN_SECONDS = 10;
const MICROSECOND = 1e-6;

/**
 * Tracks the spans of time in which every trade was seen. A bar that reaches outside them is marked as partial. Times
 * are Unix seconds: `now` is by our clock, and all others are by the clock that dates the trades.
 */
export class TradeCoverage {
  /** Rises whenever a bar may have become partial or whole. */
  revision = 0;
  /** Called with each of our own spans when it ends. */
  onEnd: ((span: Span) => void) | undefined;
  private ended: Span[] = [];
  /** The start of the span under way, and of the feed node's; Infinity if there is none. */
  private since = Infinity;
  private relayedSince = Infinity;
  private isLive = false;
  private awaitsTrade = true;
  /** The newest date reported, and our clock's time at the last report. */
  private newest = -Infinity;
  private receivedAt = -Infinity;
  /** How far the last trade's date was behind our clock. Undefined where dates have nothing to do with our clock. */
  private lag: number | undefined = 0;
  private lastEnd = -Infinity;

  get spans(): Span[] {
    const since = Math.min(this.since, this.relayedSince);
    return since < Infinity ? [...this.ended, [since, Infinity]] : this.ended;
  }

  /** Our own span that is under way, as far as it has got. */
  current(now: number): Span | undefined {
    const to = this.reached(now);
    return this.since <= to ? [this.since, to] : undefined;
  }

  /** The source has begun to deliver. */
  begin(now: number, keepsOwnTime: boolean): void {
    if (now - this.receivedAt > JOIN_SECONDS && this.since < Infinity) this.end(now, true);
    this.isLive = true;
    if (keepsOwnTime) this.lag = undefined;
    else this.reachBack(now);
  }

  /** Our clock has turned out to be slow, so the span under way began this much later than it said. */
  delayStart(seconds: number): void {
    this.since += seconds;
    this.revision++;
  }

  /**
   * The source has stopped. If it `fellSilent`, it did so some time before that was noticed. Trades dated after
   * `latest` do not show that the span reaches them.
   */
  end(now: number, fellSilent: boolean, latest = Infinity): void {
    const to = Math.min(latest, Math.max(this.newest, fellSilent || !this.isLive ? -Infinity : this.reached(now)));
    if (this.since <= to) this.onEnd?.([this.since, to]);
    this.keep([[Math.min(this.since, this.relayedSince), to]]);
    this.since = this.relayedSince = Infinity;
    this.lastEnd = to;
    this.isLive = false;
    this.awaitsTrade = true;
  }

  /** Notes a live trade. The first one shows when the span began by the upstream's clock. */
  traded(time: number, now: number, keepsOwnTime: boolean): void {
    if (this.awaitsTrade) this.reachBack(Math.max(time, this.lastEnd + MICROSECOND));
    this.awaitsTrade = false;
    this.receivedAt = now;
    if (time < this.newest) return;
    this.newest = time;
    this.lag = keepsOwnTime ? undefined : Math.max(0, now - time);
  }

  /** Every trade from `from` to `to` has come in a snapshot, and later ones will follow. */
  caughtUp(from: number, to: number, now: number): void {
    this.receivedAt = now;
    this.newest = Math.max(this.newest, to);
    this.reachBack(from);
  }

  /** On an edge, adds the feed node's spans. */
  relay(spans: Span[]): void {
    this.relayedSince = spans.find(([, to]) => to === Infinity)?.[0] ?? Infinity;
    this.keep(spans.filter(([, to]) => to < Infinity));
  }

  private reached(now: number): number {
    return this.lag === undefined || !this.isLive ? this.newest : Math.max(this.newest, now - this.lag);
  }

  private reachBack(time: number): void {
    if (time >= this.since) return;
    this.since = time;
    this.revision++;
  }

  private keep(spans: Span[]): void {
    this.ended = unite([...this.ended, ...spans]).slice(-MAX_SPANS);
    this.revision++;
  }
}
