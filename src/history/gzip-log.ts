import { type FileHandle, open } from "node:fs/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";

const compress = promisify(gzip);

/** A file that grows by whole gzip members, so that it is complete after each write and a cut always shows. */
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

  /** One call at a time. The file is made at the first line. */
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
