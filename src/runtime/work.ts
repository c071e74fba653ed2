import { type Clock, elapsedMs, systemClock } from "./clock.js";

/** A long job, written as a generator with a bare `yield` wherever it may pause. Anything may change at a `yield`. */
export type Work<Result = void> = Generator<void, Result, void>;

/** How long one queue may work in a turn of the event loop, unless it is given a slice of its own. */
const SLICE_MS = 2;
/** How long all queues together may work, once as input arrives and once after it. */
const TURN_MS = 4;
/** An overrun is deducted from the queue's next slices, but only up to this much: it may be a garbage collection. */
const MAX_OVERRUN_MS = 10 * SLICE_MS;

/** A job that cannot pause. It is queued like any other, and its time counts against the queue's slice. */
// biome-ignore lint/correctness/useYield: it is a single step
export function* step<Result>(act: () => Result): Work<Result> {
  return act();
}

/** Like `Array.map`, and may pause before each item. */
export function* mapInSteps<Item, Result>(items: Iterable<Item>, convert: (item: Item) => Result): Work<Result[]> {
  const results: Result[] = [];
  for (const item of items) {
    yield;
    results.push(convert(item));
  }
  return results;
}

/** Finishes a job without pausing. */
export function atOnce<Result>(work: Work<Result>): Result {
  for (;;) {
    const next = work.next();
    if (next.done) return next.value;
  }
}

/** Shares each turn of the event loop between the queues of one clock, in rotation. */
class Scheduler {
  turn = 0;
  usedMs = 0;
  /** The `resume` function of each queue that has jobs left. */
  readonly waiting = new Set<() => void>();
  private isDue = false;

  constructor(private readonly clock: Clock) {}

  requestTurn(): void {
    if (this.isDue) return;
    this.isDue = true;
    this.clock.defer(this.takeTurn);
  }

  private readonly takeTurn = (): void => {
    this.isDue = false;
    this.turn++;
    this.usedMs = 0;
    let left = this.waiting.size;
    for (const resume of this.waiting) {
      if (left-- === 0 || this.usedMs >= TURN_MS) break;
      this.waiting.delete(resume);
      resume();
    }
    this.usedMs = 0;
    if (this.waiting.size > 0) this.requestTurn();
  };
}

const schedulers = new WeakMap<Clock, Scheduler>();

function schedulerOf(clock: Clock): Scheduler {
  const scheduler = schedulers.get(clock) ?? new Scheduler(clock);
  schedulers.set(clock, scheduler);
  return scheduler;
}

/**
 * The pause of an async function, such as one that reads files. It waits in the same rotation as the queues.
 * What it does until its next pause cannot be timed, so that counts as a whole slice.
 */
export function nextTurn(): Promise<void> {
  const scheduler = schedulerOf(systemClock);
  return new Promise((resolve) => {
    scheduler.waiting.add(() => {
      scheduler.usedMs += SLICE_MS;
      resolve();
    });
    scheduler.requestTurn();
  });
}

/** Thrown into a job that waits for a promise, when its queue is told to finish at once. */
export class CannotWaitError extends Error {}

interface Job {
  work: Work<unknown>;
  next: Job | undefined;
}

/**
 * One owner's jobs, run in order and a slice at a time, so that sockets and timers are served in between.
 * A job starts at once if the queue is empty and has time left in this turn, so a short one is simply synchronous.
 */
export class WorkQueue {
  /** True during `finish`, when a job cannot wait. */
  isFinishing = false;
  private readonly scheduler: Scheduler;
  private first: Job | undefined;
  private last: Job | undefined;
  private isRunning = false;
  private spentMs = 0;
  private turn = -1;
  private awaited: Promise<unknown> | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly sliceMs = SLICE_MS,
  ) {
    this.scheduler = schedulerOf(clock);
  }

  /** Adds a job that catches its own errors. */
  add(work: Work<unknown>): void {
    const job = { work, next: undefined };
    const wasEmpty = !this.last;
    if (this.last) this.last.next = job;
    else this.first = job;
    this.last = job;
    if (wasEmpty && !this.isRunning) this.resume();
  }

  /** Adds a job. Returns or throws as the job does if it finishes at once, and otherwise gives a promise. */
  run<Result>(work: Work<Result>): Result | Promise<Awaited<Result>> {
    const outcome: Outcome<Result> = { isDone: false };
    this.add(report(work, outcome));
    if (!outcome.isDone) return new Promise((resolve, reject) => Object.assign(outcome, { resolve, reject }));
    if ("error" in outcome) throw outcome.error;
    return outcome.result as Result;
  }

  /** For use inside a job: pauses it, and the jobs behind it, until the promise settles. */
  *wait<Result>(promise: Promise<Result>): Work<Result> {
    let outcome: () => Result = () => {
      throw new CannotWaitError("A job that waits cannot be finished at once.");
    };
    const settle = (settled: () => Result) => {
      outcome = settled;
      if (this.awaited !== promise) return;
      this.awaited = undefined;
      this.resume();
    };
    this.awaited = promise;
    promise.then(
      (result) => settle(() => result),
      (error) =>
        settle(() => {
          throw error;
        }),
    );
    yield;
    return outcome();
  }

  /** Drops every job, even from inside one. Their promises never settle. */
  clear(): void {
    this.first = this.last = this.awaited = undefined;
    this.scheduler.waiting.delete(this.resume);
  }

  /** Runs jobs without pausing, until none is left or `isEnough` says so. It does nothing from inside a job. */
  finish(isEnough = () => false): void {
    if (this.isRunning) return;
    this.isRunning = this.isFinishing = true;
    while (this.first && !isEnough()) {
      const job = this.first;
      atOnce(job.work);
      this.awaited = undefined;
      this.remove(job);
    }
    this.isRunning = this.isFinishing = false;
    if (this.first) this.resume();
  }

  /** Runs nothing more in this turn. */
  rest(): void {
    this.turn = this.scheduler.turn;
    this.spentMs = this.sliceMs;
  }

  /** Removes a job that has ended, unless it cleared the queue itself. */
  private remove(job: Job): void {
    if (job !== this.first) return;
    this.first = job.next;
    if (!job.next) this.last = undefined;
  }

  private readonly resume = (): void => {
    const { scheduler, clock, sliceMs } = this;
    // However busy the turn, each queue gets one step, which is all that a cheap job needs.
    let isFirstStep = this.turn !== scheduler.turn;
    this.spentMs = Math.max(0, Math.min(this.spentMs, MAX_OVERRUN_MS) - (scheduler.turn - this.turn) * sliceMs);
    this.turn = scheduler.turn;
    this.isRunning = true;
    let before = elapsedMs(clock);
    while (this.first && !this.awaited && this.spentMs < sliceMs && (isFirstStep || scheduler.usedMs < TURN_MS)) {
      isFirstStep = false;
      const job = this.first;
      if (job.work.next().done) this.remove(job);
      const now = elapsedMs(clock);
      this.spentMs += now - before;
      scheduler.usedMs += now - before;
      before = now;
    }
    this.isRunning = false;
    if (this.first && !this.awaited) scheduler.waiting.add(this.resume);
    scheduler.requestTurn();
  };
}

interface Outcome<Result> {
  isDone: boolean;
  result?: Result;
  error?: unknown;
  resolve?(result: Result): void;
  reject?(error: unknown): void;
}

function* report<Result>(work: Work<Result>, outcome: Outcome<Result>): Work {
  try {
    outcome.result = yield* work;
    outcome.resolve?.(outcome.result);
  } catch (error) {
    outcome.error = error;
    outcome.reject?.(error);
  }
  outcome.isDone = true;
}
