import { type FileHandle, open } from "node:fs/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";

const compress = promisify(gzip);

/** Appends whole gzip members to a file, so that it is valid after each write and truncation can be detected. */
export class GzipLog {
  private file: FileHandle | undefined;
  private size = 0;
  private waiting = "";

  constructor(
    readonly path: string,
    private readonly header: string,
  ) {}

  get waitingLength(): number {
    return this.waiting.length;
  }

  add(lines: string): void {
    this.waiting += lines;
  }

  /** Writes the waiting lines, creating the file if need be. Calls must not overlap. */
  async flush(): Promise<void> {
    if (this.waiting === "") return;
    const text = this.size === 0 ? this.header + this.waiting : this.waiting;
    this.waiting = "";
    const member = await compress(text);
    this.file ??= await open(this.path, "ax");
    try {
      await this.file.appendFile(member);
      this.size += member.length;
    } catch (error) {
      await this.file.truncate(this.size).catch(() => {});
      throw error;
    }
  }

  async close(): Promise<void> {
    this.waiting = "";
    await this.file?.close().catch(() => {});
  }
}
