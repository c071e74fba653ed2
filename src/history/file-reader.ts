import { join } from "node:path";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { ApiError, messageOf } from "../market/errors.js";
import { piecesBetween, piecesOf } from "./gzip-members.js";
import type { SymbolFile } from "./recording-index.js";
import { rowPattern } from "./rows.js";

/** Node has four threads for files and zlib, and some must stay free for the recorder. */
const READS_AT_ONCE = 2;

/** Reads one symbol's rows from byte ranges of a folder's files. Reads beyond `READS_AT_ONCE` wait in a queue. */
export class FileReader {
  private reads = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly folder: string) {}

  /** Calls `take` with each row, as a match of `rowPattern`. Rejects if the range is damaged or the file is gone. */
  async read(
    { name, spellings }: SymbolFile,
    { start, end, seed }: { start: number; end: number; seed?: Buffer | undefined },
    take: (row: RegExpExecArray) => void,
  ): Promise<void> {
    if (this.reads < READS_AT_ONCE) this.reads++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    const pattern = rowPattern(spellings);
    const takeAll = async (pieces: AsyncIterable<string>) => {
      for await (const text of pieces) for (let row = pattern.exec(text); row; row = pattern.exec(text)) take(row);
    };
    try {
      if (seed) await takeAll(piecesOf(await promisify(gunzip)(seed)));
      await takeAll(piecesBetween(join(this.folder, name), start, end));
    } catch (error) {
      // The message of a file system error would reveal the folder's path to clients.
      const { syscall, code } = error as NodeJS.ErrnoException;
      throw new ApiError("not_kept", `That part of ${name} cannot be read: ${syscall ? code : messageOf(error)}.`);
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.reads--;
    }
  }
}
