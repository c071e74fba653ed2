import type { Sender } from "../../market/contracts/publish-intake.js";
import type { Clock } from "../../runtime/clock.js";
import { step, type Work, WorkQueue } from "../../runtime/work.js";

/** About what a waiting push costs in memory, beside its own bytes. */
const OVERHEAD_BYTES = 512;

/** The large pushes of all senders, and the small ones that must follow them. None is ever dropped. */
export class PushQueue {
  readonly work: WorkQueue;
  /** The connections that have closed while their pushes wait. */
  readonly leaving = new Set<object>();
  /** The bytes that wait, for each connection that has any. */
  private readonly backlogs = new Map<Sender, number>();

  constructor(
    clock: Clock,
    private readonly maxBytesPerSender: number,
  ) {
    this.work = new WorkQueue(clock);
  }

  hasBacklog(sender: Sender): boolean {
    return this.backlogs.has(sender);
  }

  /** `job` catches its own errors. */
  add(job: Work, length: number, sender: Sender): void {
    const bytes = sender ? length + OVERHEAD_BYTES : 0;
    this.count(sender, bytes);
    this.work.add(this.counted(job, sender, bytes));
    this.holdBack(() => this.backlogs.get(sender) ?? 0);
  }

  /** Calls back once the sender's pushes are done. */
  after(sender: object, callback: () => void): void {
    if (this.backlogs.has(sender)) this.add(step(callback), 0, sender);
    else callback();
  }

  /** As `after`, for a connection that has closed. All of those together may be as far ahead as one sender. */
  close(sender: object, callback: () => void): void {
    this.leaving.add(sender);
    this.after(sender, () => {
      this.leaving.delete(sender);
      callback();
    });
    this.holdBack(() => [...this.leaving].reduce((sum: number, one) => sum + (this.backlogs.get(one) ?? 0), 0));
  }

  /** When too much waits, the queue stops pausing, so that nothing more is read from any socket meanwhile. */
  private holdBack(backlog: () => number): void {
    if (backlog() > this.maxBytesPerSender) this.work.finish(() => backlog() <= this.maxBytesPerSender / 2);
  }

  private *counted(job: Work, sender: Sender, bytes: number): Work {
    yield* job;
    this.count(sender, -bytes);
  }

  private count(sender: Sender, bytes: number): void {
    const backlog = (this.backlogs.get(sender) ?? 0) + bytes;
    if (backlog > 0) this.backlogs.set(sender, backlog);
    else this.backlogs.delete(sender);
  }
}
