// A journal holds about a minute of one run's rows, for all symbols, until they are folded into the symbols' own files.
// It is a series of frames. A frame has three little-endian 32-bit numbers: the length of its header, that of its rows, and
// the CRC-32 of both. The header follows, as JSON, and then the rows of its parts. Nothing is compressed, since a journal
// is soon deleted. Only the parts' places are held in memory, as holding the rows would cause constant garbage collection.

import { readSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { isOwnName, reasonOfNumber } from "../../formats/tardis/own-recordings.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { FileAppender } from "../file-appender.js";
import type { Part } from "../parts.js";
import { successorOf } from "../rows.js";

export const FRAME_PREFIX_BYTES = 12;

/** Times are Unix microseconds. */
export interface FrameHeader {
  /** The run has been written up to this time. */
  until: number;
  /** The files that this journal has not named before, as in `JournalEntry`. The first frame names every open book. */
  files: [name: string, symbol: string, after: number, isOpen: boolean][];
  /**
   * `file` counts through the files named so far. `latest` is the newest of its trades' own times, or 0. Only a snapshot
   * has the last two, and its `reason` is 0 if the book is live.
   */
  parts: [file: number, time: number, bytes: number, latest: number, reason?: number, isOpen?: boolean][];
}

/** What a journal holds for one file. */
export interface JournalEntry {
  name: string;
  symbol: string;
  /** The time of the row that comes before these parts in the file; 0 if they begin it. */
  after: number;
  parts: Part[];
  /** The newest of its trades' own times. */
  latest: number;
  /** Whether this is a book that is still being recorded, and so is unchanged from its last row to the journal's end. */
  isOpen: boolean;
}

/** What only the process that wrote a journal knows of one of its files. */
export interface FileOrigin {
  appender: FileAppender;
  /** Makes a snapshot of the book as it was before the journal's first part. */
  opening?: (() => Part) | undefined;
}

class JournalPart implements Part {
  constructor(
    private readonly journal: Journal,
    private readonly offset: number,
    readonly time: number,
    readonly bytes: number,
    readonly snapshot: Part["snapshot"],
  ) {}

  /** The bytes were written or checked moments ago, so they come from the system's cache and this does not block. */
  copyTo(target: Buffer, at: number): void {
    const { journal, bytes, offset } = this;
    if (!journal.handle || readSync(journal.handle.fd, target, at, bytes, offset) < bytes)
      throw new Error("its journal has gone");
  }
}

export class Journal {
  readonly writer: string;
  /** Stays open after the file has been deleted, for queries that are still reading it. */
  handle: FileHandle | undefined;
  /** 0 until it has a frame. */
  until = 0;
  /** The end of its last whole frame. */
  size = 0;
  /** Set once it will get no more frames, by the process that is to fold it. */
  isSealed = false;
  readonly entries: JournalEntry[] = [];
  /** By file name. Empty in another process's journal. */
  readonly origins = new Map<string, FileOrigin>();
  private readonly byKey = new Map<string, JournalEntry[]>();
  private readonly names = new Set<string>();

  /** The name is `<writer>_<number>.journal`, with a number that is padded so that the names sort. */
  constructor(readonly name: string) {
    [this.writer] = name.split("_");
  }

  static nameOf(writer: string, number: number): string {
    return `${writer}_${String(number).padStart(9, "0")}.journal`;
  }

  static isName(name: string): boolean {
    return /^\d+-[0-9a-f]+_\d{9}\.journal$/.test(name);
  }

  entriesOf(symbol: string): JournalEntry[] {
    return this.byKey.get(symbolKey(symbol)) ?? [];
  }

  /** Whether it holds rows for this file, or may come to if the file before it has gone. */
  hasFile(name: string): boolean {
    return this.names.has(name);
  }

  /** Takes in the frames that another process has added. One that is cut short is left, and a damaged one throws. */
  async readFrames(handle: FileHandle): Promise<void> {
    const { size } = await handle.stat();
    const read = async (bytes: number, position: number) =>
      (await handle.read(Buffer.alloc(bytes), 0, bytes, position)).buffer;
    while (this.size + FRAME_PREFIX_BYTES <= size) {
      const prefix = await read(FRAME_PREFIX_BYTES, this.size);
      const [headerBytes, rowBytes, checksum] = [0, 4, 8].map((at) => prefix.readUInt32LE(at));
      if (this.size + FRAME_PREFIX_BYTES + headerBytes + rowBytes > size) return;
      const body = await read(headerBytes + rowBytes, this.size + FRAME_PREFIX_BYTES);
      if (headerBytes === 0 || crc32(body) !== checksum) throw new Error("a checksum is wrong");
      const header: FrameHeader = JSON.parse(body.toString("utf8", 0, headerBytes));
      if (!header.files.every(([name]) => isOwnName(name))) throw new Error("it is not as depthcast wrote it");
      this.add(header, headerBytes);
    }
  }

  /** Takes in the frame that follows those so far in the file. */
  add({ until, files, parts }: FrameHeader, headerBytes: number): void {
    for (const [name, symbol, after, isOpen] of files) {
      const entry = { name, symbol, after, parts: [], latest: 0, isOpen };
      this.entries.push(entry);
      this.names.add(name).add(successorOf(name));
      this.byKey.set(symbolKey(symbol), [...this.entriesOf(symbol), entry]);
    }
    this.size += FRAME_PREFIX_BYTES + headerBytes;
    for (const [file, time, bytes, latest, reason, isOpen] of parts) {
      const entry = this.entries[file];
      const snapshot = reason === undefined ? undefined : { staleReason: reason ? reasonOfNumber(reason) : undefined };
      entry.parts.push(new JournalPart(this, this.size, time, bytes, snapshot));
      entry.latest = Math.max(entry.latest, latest);
      entry.isOpen = isOpen ?? entry.isOpen;
      this.size += bytes;
    }
    this.until = until;
  }

  async close(): Promise<void> {
    const { handle } = this;
    this.handle = undefined;
    await handle?.close().catch(() => {});
  }
}
