import { type FileHandle, mkdir, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Member } from "./gzip-members.js";
import { RowBuffer } from "./row-buffer.js";

const compress = promisify(gzip);
/** A read can start only where a member does, so a burst is split into several. */
const MEMBER_BYTES = 512 * 1024;
const COMPRESSION = { level: 1, chunkSize: 64 * 1024 };

/** Appends whole gzip members to a file, so that it is valid after each write and truncation can be detected. */
export class GzipLog {
  /** Bytes on disk. */
  size = 0;
  private file: FileHandle | undefined;
  /** The rows that are not yet written, in one buffer for each gzip member. */
  private waiting: RowBuffer[] = [];
  private spare: RowBuffer | undefined;

  constructor(
    readonly path: string,
    private header: string,
  ) {}

  /** An estimate of the bytes that are not yet written. */
  get waitingBytes(): number {
    return this.waiting.length * MEMBER_BYTES;
  }

  /** The buffer for the next message. Call it once a message, so that no message is split between members. */
  next(): RowBuffer {
    const last = this.waiting.at(-1);
    if (last && last.length < MEMBER_BYTES) return last;
    const buffer = this.spare ?? new RowBuffer();
    this.spare = undefined;
    this.waiting.push(buffer);
    buffer.text(this.header);
    this.header = "";
    return buffer;
  }

  /**
   * Writes what is waiting, creating the file if need be. Gives each member once it is on disk; its rows are valid until
   * the next is asked for. Calls must not overlap.
   */
  async *flush(): AsyncGenerator<Member> {
    for (const buffer of this.waiting.splice(0)) {
      const [start, rows] = [this.size, buffer.rows];
      await this.append(await compress(rows, COMPRESSION));
      yield { start, end: this.size, rows };
      buffer.length = 0;
      this.spare = buffer;
    }
    if ((await this.file?.stat())?.nlink === 0) throw new Error(`${this.path} has been deleted`);
  }

  async close(): Promise<void> {
    this.waiting = [];
    await this.file?.close().catch(() => {});
    // Otherwise each retry on a full disk would leave an empty file behind.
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
