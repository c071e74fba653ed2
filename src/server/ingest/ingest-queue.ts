import type { Clock } from "../../runtime/clock.js";
import { atOnce, step, type Work, WorkQueue } from "../../runtime/work.js";

interface Push {
  work: Work;
  size: number;
}

/** About what a waiting push costs in memory, beside its own bytes. */
const OVERHEAD_BYTES = 512;

/** The pushes of one sender that are being read in slices, or wait behind one that is. None is ever dropped. */
export class IngestQueue {
  private readonly queue: WorkQueue;
  private readonly pushes = new Set<Push>();
  private bytes = 0;
  private isInPush = false;

  constructor(
    clock: Clock,
    private readonly maxBytes: number,
  ) {
    this.queue = new WorkQueue(clock);
  }

  get isEmpty(): boolean {
    return this.pushes.size === 0;
  }

  /** `work` catches its own errors. Above `maxBytes`, the oldest pushes stop pausing, which holds the sender back. */
  add(work: Work, length: number): void {
    const size = length + OVERHEAD_BYTES;
    const push: Push = { size, work: this.tracked(work, () => this.pushes.delete(push), size) };
    this.pushes.add(push);
    this.bytes += size;
    this.queue.add(push.work);
    if (this.bytes > this.maxBytes && !this.isInPush) this.finish(this.maxBytes / 2);
  }

  /** Finishes the oldest pushes without pausing, until at most this many bytes wait. */
  private finish(leftBytes: number): void {
    for (const { work } of this.pushes) {
      if (this.bytes <= leftBytes) break;
      atOnce(work);
    }
  }

  /** Finishes every push, and then calls back. If called from inside a push, it queues the callback instead. */
  close(callback: () => void): void {
    if (this.isInPush) {
      this.add(step(callback), 0);
      return;
    }
    this.finish(0);
    callback();
  }

  private *tracked(work: Work, forget: () => void, size: number): Work {
    for (;;) {
      this.isInPush = true;
      const { done } = work.next();
      this.isInPush = false;
      if (done) break;
      yield;
    }
    forget();
    this.bytes -= size;
  }
}
