import type { WebSocket } from "ws";
import type { Clock } from "../runtime/clock.js";
import { type Work, WorkQueue } from "../runtime/work.js";

/** A small frame is handled as it arrives, unless others are waiting. */
export const isSmallFrame = (frame: Buffer): boolean => frame.length <= 32 * 1024;

/** One socket's larger frames, and those behind them. The socket is not read while any wait, which bounds the queue. */
export class FrameQueue {
  readonly work: WorkQueue;
  private length = 0;

  constructor(
    private readonly socket: WebSocket,
    clock: Clock,
  ) {
    this.work = new WorkQueue(clock);
  }

  mustQueue(frame: Buffer): boolean {
    return this.length > 0 || !isSmallFrame(frame);
  }

  /** `job` catches its own errors. */
  add(job: Work): void {
    this.length++;
    this.work.add(this.counted(job));
    if (this.length > 0) this.socket.pause();
  }

  private *counted(job: Work): Work {
    yield* job;
    if (--this.length === 0 && this.socket.isPaused) this.socket.resume();
  }
}
