import { BEATS_PER_SECOND } from "./messages.js";

/** Books are live only while the edge can prove that it lacks nothing older than this. */
const MAX_AGE_MS = 1200;
/** This is lower, so that an edge near the limit does not keep switching between live and stale. */
const CAUGHT_UP_MS = 750;
/** An edge that is further behind than this many beats need not know by how much. */
const REMEMBERED_BEATS = 60 * BEATS_PER_SECOND;

/**
 * Tells how far an edge is behind its feed node, by the edge's clock alone. NATS keeps the order of a node's messages,
 * so once a beat has been answered, everything that was published before that beat was sent has arrived.
 */
export class Heartbeat {
  /** The number of the last beat sent. */
  count = 0;
  /** Beats since anything came. Unlike a time, this does not grow while the edge itself is frozen. */
  silentBeats = 0;
  /** When the newest answered beat was sent, in monotonic milliseconds. */
  currentAt: number;
  private readonly sentAt = new Map<number, number>();
  private wasBehind = false;

  constructor(private readonly now: () => number) {
    this.currentAt = now();
  }

  get isBehind(): boolean {
    this.wasBehind = this.now() - this.currentAt > (this.wasBehind ? CAUGHT_UP_MS : MAX_AGE_MS);
    return this.wasBehind;
  }

  /** Gives the number of a beat that is sent now. */
  next(): number {
    this.silentBeats++;
    this.sentAt.set(++this.count, this.now());
    this.sentAt.delete(this.count - REMEMBERED_BEATS);
    return this.count;
  }

  /** Voids the beats so far. The monotonic clock may have stood still while the machine slept. */
  forget(): void {
    this.sentAt.clear();
    this.currentAt = Math.min(this.currentAt, this.now() - MAX_AGE_MS - 1);
  }

  answered(beat: number): void {
    this.currentAt = Math.max(this.currentAt, this.sentAt.get(beat) ?? -Infinity);
  }
}
