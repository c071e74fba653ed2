import { join } from "node:path";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { ApiError, messageOf } from "../market/errors.js";
import { piecesBetween, piecesOf } from "./gzip-members.js";
import type { SymbolFile } from "./recording-index.js";
import { rowPattern } from "./rows.js";

/** Node has four threads for files and zlib, and the recorder needs its share. */
const READS_AT_ONCE = 2;

/** Reads one symbol's rows from stretches of a folder's files. Queries take turns, a stretch at a time. */
export class FileReader {
  private reads = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly folder: string) {}

  /** Gives each row to `take`, in the groups of `rowPattern`. Rejects if the stretch is damaged or gone. */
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
      // A message about a file would tell clients the folder's path.
      const { syscall, code } = error as NodeJS.ErrnoException;
      throw new ApiError("not_kept", `That part of ${name} cannot be read: ${syscall ? code : messageOf(error)}.`);
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.reads--;
    }
  }
}
