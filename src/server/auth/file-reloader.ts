import { stat } from "node:fs/promises";
import { messageOf } from "../../market/errors.js";
import type { Log } from "../../runtime/log.js";

const POLL_MS = 250;

/** A text that changes with the file. `stat` follows symbolic links, so swapping a link on the path changes it too. */
const stampOf = (path: string): Promise<string> =>
  stat(path).then(
    ({ dev, ino, size, mtimeMs, ctimeMs }) => `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`,
    (error: NodeJS.ErrnoException) => String(error.code),
  );

/** Calls `load` when any of its files changes. It polls, as `fs.watch` loses a renamed file or a swapped link. */
export class FileReloader {
  private loaded = "";
  private seen = "";
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    /** For the log, as in "the keys". */
    private readonly what: string,
    private readonly files: readonly string[],
    private readonly log: Log,
    /** It must change nothing if it throws. */
    private readonly load: () => void,
  ) {}

  /** Records the state of the files. Call it as they are first read, so that no change is missed during start-up. */
  async mark(): Promise<void> {
    this.loaded = this.seen = await this.stamp();
  }

  pollSoon(): void {
    if (this.files.length > 0 && !this.isStopped) this.timer = setTimeout(() => void this.poll(), POLL_MS).unref();
  }

  reload(): void {
    if (this.isStopped) return;
    try {
      this.load();
      this.log.info(`Reloaded ${this.what}.`);
    } catch (error) {
      this.log.error(`Could not reload ${this.what}, so nothing has changed. ${messageOf(error)}`);
    }
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  private async stamp(): Promise<string> {
    return (await Promise.all(this.files.map(stampOf))).join();
  }

  private async poll(): Promise<void> {
    const stamp = await this.stamp();
    // Wait until two polls agree, because a half-written list of keys would look like a complete one.
    if (stamp !== this.loaded && stamp === this.seen) {
      this.loaded = stamp;
      this.reload();
    }
    this.seen = stamp;
    this.pollSoon();
  }
}
