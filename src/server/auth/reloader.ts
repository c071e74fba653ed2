import { stat } from "node:fs/promises";
import { messageOf } from "../../market/errors.js";
import type { Log } from "../../runtime/log.js";

const POLL_MS = 250;

/** Follows symbolic links, so it also changes when a link, or a folder on the way, is swapped. */
const stampOf = (path: string): Promise<string> =>
  stat(path).then(
    ({ dev, ino, size, mtimeMs, ctimeMs }) => `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`,
    (error: NodeJS.ErrnoException) => String(error.code),
  );

/** Loads something again when its files change. It polls, as a watch is lost with a renamed file or a swapped link. */
export class Reloader {
  private loaded = "";
  private seen = "";
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    /** For the log, as in "the keys". */
    private readonly what: string,
    private readonly files: readonly string[],
    private readonly log: Log,
  ) {}

  private load: () => void = () => {};

  /** Call it as the files are first read, so that no change is missed while the server starts. */
  async mark(): Promise<void> {
    this.loaded = this.seen = await this.stamp();
  }

  /** `load` must change nothing if it throws. */
  start(load: () => void): void {
    this.load = load;
    if (this.files.length > 0) this.pollSoon();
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

  private pollSoon(): void {
    if (!this.isStopped) this.timer = setTimeout(() => void this.poll(), POLL_MS).unref();
  }

  private async poll(): Promise<void> {
    const stamp = await this.stamp();
    // A file must first stand still: half of a list of keys would look like a whole one.
    if (stamp !== this.loaded && stamp === this.seen) {
      this.loaded = stamp;
      this.reload();
    }
    this.seen = stamp;
    this.pollSoon();
  }
}
