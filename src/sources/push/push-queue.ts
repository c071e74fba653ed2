import type { Sender } from "../../market/contracts/publish-intake.js";
import type { Clock } from "../../runtime/clock.js";
import { step, type Work, WorkQueue } from "../../runtime/work.js";

/** About what a waiting push costs in memory, beside its own bytes. */
const OVERHEAD_BYTES = 512;

/** The large pushes of all senders, and the small ones that must follow them. None is ever dropped. */
export class PushQueue {
  readonly work: WorkQueue;
  /** The bytes that wait, for each connection that has any. */
  private readonly backlogs = new Map<Sender, number>();
  /** How many connections have closed while their pushes wait. */
  private leaving = 0;

  constructor(
    clock: Clock,
    private readonly maxBytesPerSender: number,
  ) {
    this.work = new WorkQueue(clock);
  }

  /** Whether a push must wait its turn. A closed connection's pushes go first, as its publisher may be back on another. */
  isAheadOf(sender: Sender): boolean {
    return this.leaving > 0 || this.backlogs.has(sender);
  }

  /** `job` catches its own errors. When a sender is too far ahead, the queue stops pausing, which holds it back. */
  add(job: Work, length: number, sender: Sender): void {
    const bytes = sender ? length + OVERHEAD_BYTES : 0;
    this.count(sender, bytes);
    this.work.add(this.counted(job, sender, bytes));
    const backlog = () => this.backlogs.get(sender) ?? 0;
    if (backlog() > this.maxBytesPerSender) this.work.finish(() => backlog() <= this.maxBytesPerSender / 2);
  }

  /** Calls back once the sender's pushes are done. */
  after(sender: object, callback: () => void): void {
    if (this.backlogs.has(sender)) this.add(step(callback), 0, sender);
    else callback();
  }

  /** As `after`, for a connection that has closed. */
  close(sender: object, callback: () => void): void {
    this.leaving++;
    this.after(sender, () => {
      this.leaving--;
      callback();
    });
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
