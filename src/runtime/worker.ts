// Large input is parsed by a second process. A thread would not do: V8 cannot stop `JSON.parse` at a thread's memory
// limit, and ends the whole process instead.

import { type ChildProcess, fork } from "node:child_process";
import { packageFile } from "./package-files.js";
import { fromPieces, toPieces } from "./pieces.js";
import { atOnce, CannotWaitError, nextTurn, type Work, type WorkQueue } from "./work.js";

/** A pure function that `src/worker.ts` offers by name. It reports bad input in its result, and does not throw. */
export interface Task<Input, Result> {
  name: string;
  run(input: Input): Result;
}

type Request = [task: string, input: unknown];
/** A piece of a request or a result, or `END` after the last. */
type Message = Uint8Array | typeof END;
const END = false;

/** The worker ended before it had answered. The message says why, as the end of a sentence. */
export class WorkerLostError extends Error {}

const MIB = 1024 * 1024;
const MIN_HEAP_MIB = 1024;
/** A generous estimate of the memory that one byte of input may take once it is parsed. */
const HEAP_PER_INPUT_BYTE = 64;
/** The worker holds as much memory as its last input took, so it ends soon after the last of a burst. */
const IDLE_MS = 5000;
const TIMEOUT_MS = 60_000;

/** Starts the worker when it is needed, and gives it one task at a time, so that its death fails only that one. */
class WorkerProcess {
  /** Undefined while none is running. */
  child: ChildProcess | undefined;
  private childHeapMib = 0;
  private last: Promise<unknown> = Promise.resolve();
  private idleTimer: NodeJS.Timeout | undefined;

  heapMibFor(inputBytes: number): number {
    return Math.max(MIN_HEAP_MIB, Math.ceil((HEAP_PER_INPUT_BYTE * inputBytes) / MIB));
  }

  /** Resolves to undefined if no process can be started. Rejects with a WorkerLostError. */
  run(request: Request, inputBytes: number): Promise<Uint8Array[] | undefined> {
    const result = this.last.then(async () => {
      clearTimeout(this.idleTimer);
      const child = await this.started(this.heapMibFor(inputBytes));
      return child && this.ask(child, request);
    });
    this.last = result.then(this.rest, this.rest);
    return result;
  }

  private async started(heapMib: number): Promise<ChildProcess | undefined> {
    if (this.child?.connected && heapMib === this.childHeapMib) return this.child;
    this.stop();
    let timer: NodeJS.Timeout | undefined;
    try {
      const child = fork(packageFile("dist/worker.js"), {
        execArgv: [`--max-old-space-size=${heapMib}`],
        // It gets only what Node may need to start, and so no secrets and no debugger's port.
        env: { SystemRoot: process.env.SystemRoot, LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
        stdio: "ignore",
        serialization: "advanced",
      });
      timer = setTimeout(() => child.kill("SIGKILL"), TIMEOUT_MS);
      // It says when it is ready. An error of the channel is followed by the exit, which is what gets reported.
      await new Promise((resolve, reject) => child.once("message", resolve).on("error", reject).once("exit", reject));
      [this.child, this.childHeapMib] = [child, heapMib];
      return child;
    } catch {
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }

  private ask(child: ChildProcess, request: Request): Promise<Uint8Array[]> {
    return new Promise((resolve, reject) => {
      const pieces: Uint8Array[] = [];
      const end = (cause?: string) => {
        clearTimeout(timer);
        child.off("message", receive).off("exit", exited);
        if (cause === undefined) return resolve(pieces);
        this.stop();
        reject(new WorkerLostError(cause));
      };
      const receive = (piece: Message) => (piece ? pieces.push(piece) : end());
      // V8 aborts when its heap is full.
      const exited = (_: unknown, signal: string | null) =>
        end(signal === "SIGABRT" ? "reading it took too much memory" : "the process that was reading it has ended");
      // This timer also keeps the program running for as long as the task does.
      const timer = setTimeout(() => end(`reading it took over ${TIMEOUT_MS / 1000} seconds`), TIMEOUT_MS);
      child.on("message", receive).on("exit", exited);
      void this.send(child, request);
    });
  }

  private async send(child: ChildProcess, request: Request): Promise<void> {
    for (const piece of toPieces(request)) {
      if (!child.connected) return;
      child.send(piece);
      await nextTurn();
    }
    if (child.connected) child.send(END);
  }

  private readonly rest = (): void => {
    this.child?.unref();
    this.child?.channel?.unref();
    this.idleTimer = setTimeout(() => this.stop(), IDLE_MS).unref();
  };

  private stop(): void {
    this.child?.kill("SIGKILL");
    this.child = undefined;
  }
}

export const worker = new WorkerProcess();

/**
 * For a job of `queue`: runs the task on the worker, and builds its result in steps. The task runs here instead if the
 * queue must finish at once, or if the program may not start a process. Throws a WorkerLostError.
 */
export function* onWorker<Input, Result>(
  queue: WorkQueue,
  task: Task<Input, Result>,
  input: Input,
  inputBytes: number,
): Work<Result> {
  try {
    const pieces = queue.isFinishing ? undefined : yield* queue.wait(worker.run([task.name, input], inputBytes));
    if (pieces) return (yield* fromPieces(pieces)) as Result;
  } catch (error) {
    if (!(error instanceof CannotWaitError)) throw error;
  }
  return task.run(input);
}

/** The worker's own side. It ends with its parent, as nothing but their channel keeps it running. */
export function serveTasks(tasks: Task<never, unknown>[]): void {
  const reply = (message: Message) => process.send?.(message);
  const pieces: Uint8Array[] = [];
  // A terminal sends these to the whole group, and the parent may still be waiting for a result.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  process.on("message", (message: Message) => {
    if (message) return void pieces.push(message);
    const [name, input] = atOnce(fromPieces(pieces.splice(0))) as Request;
    for (const piece of toPieces(tasks.find((task) => task.name === name)?.run(input as never))) reply(piece);
    reply(END);
  });
  reply(END);
}
