import { type FileHandle, mkdir, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Member } from "./gzip-members.js";

const compress = promisify(gzip);
/** A read can start only where a member does, so a burst is split into several. */
const MEMBER_BYTES = 512 * 1024;
const COMPRESSION = { level: 2, chunkSize: 128 * 1024 };

/** Appends whole gzip members to a file, so that it is valid after each write and truncation can be detected. */
export class GzipLog {
  /** Bytes on disk. */
  size = 0;
  waitingBytes = 0;
  private file: FileHandle | undefined;
  private waiting: { messages: Uint8Array[]; bytes: number }[] = [];

  constructor(
    readonly path: string,
    private readonly header: string,
  ) {}

  /** A message is never split between members. */
  add(message: Uint8Array): void {
    let last = this.waiting.at(-1);
    if (!last || last.bytes >= MEMBER_BYTES) {
      last = { messages: [], bytes: 0 };
      this.waiting.push(last);
    }
    last.messages.push(message);
    last.bytes += message.length;
    this.waitingBytes += message.length;
  }

  /** Writes what is waiting, creating the file if need be, and gives each member once it is on disk. One call at a time. */
  async *flush(): AsyncGenerator<Member> {
    for (const { messages, bytes } of this.waiting.splice(0)) {
      const start = this.size;
      const rows = Buffer.concat(start === 0 ? [Buffer.from(this.header), ...messages] : messages);
      await this.append(await compress(rows, COMPRESSION));
      this.waitingBytes -= bytes;
      yield { start, end: this.size, rows };
    }
    if ((await this.file?.stat())?.nlink === 0) throw new Error(`${this.path} has been deleted`);
  }

  async close(): Promise<void> {
    this.waiting = [];
    await this.file?.close().catch(() => {});
    // Each try on a full disk would leave an empty file.
    if (this.file && this.size === 0) await rm(this.path).catch(() => {});
  }

  private async append(member: Buffer): Promise<void> {
    if (!this.file) await mkdir(dirname(this.path), { recursive: true });
    this.file ??= await open(this.path, "ax");
    try {
      await this.file.appendFile(member);
      this.size += member.length;
    } catch (error) {
      await this.file.truncate(this.size).catch(() => {});
      throw error;
    }
  }
}
