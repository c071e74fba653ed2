import { join } from "node:path";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { partsOfName } from "../formats/tardis/own-recordings.js";
import { ApiError, messageOf } from "../market/errors.js";
import { nextTurn } from "../runtime/work.js";
import { BookRow } from "./book-rows.js";
import { PIECE_BYTES, piecesBetween, piecesOf } from "./gzip-members.js";
import { groupsOf, type Part, rowsOf } from "./parts.js";
import { headOf, matchRows, rowPattern } from "./rows.js";
import type { SymbolFile } from "./symbol-files.js";

/** Node has four threads for files and zlib, and some must stay free for the recorder. */
const READS_AT_ONCE = 2;

/** A range of a file's gzip members, with the rows that come before and after them. */
export interface FileRange {
  start: number;
  end: number;
  seed?: Buffer | undefined;
  tail?: Part[] | undefined;
}

/** Reads ranges of a folder's files. Reads take turns piece by piece, so a long one holds up no other. */
export class FileReader {
  private reads = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly folder: string,
    private readonly onMissing: (name: string) => void,
  ) {}

  /** Yields pieces of whole rows. Throws if the file has gone, or, perhaps only at the end, if the range is damaged. */
  async *pieces(name: string, range: FileRange, signal?: AbortSignal): AsyncGenerator<Buffer> {
    const pieces = this.piecesIn(name, range);
    try {
      for (let next = await this.nextOf(pieces); !next.done; next = await this.nextOf(pieces)) {
        signal?.throwIfAborted();
        yield next.value;
      }
    } catch (error) {
      signal?.throwIfAborted();
      // The message of a file system error would reveal the folder's path to clients.
      const { syscall, code } = error as NodeJS.ErrnoException;
      if (code === "ENOENT") this.onMissing(name);
      throw new ApiError("not_kept", `That part of ${name} cannot be read: ${syscall ? code : messageOf(error)}.`);
    } finally {
      await pieces.return(undefined);
    }
  }

  /** Yields a cursor for each piece of a range, from which the symbol's rows in that piece are to be read. */
  async *bookRows({ name, spellings }: SymbolFile, range: FileRange, signal?: AbortSignal): AsyncGenerator<BookRow> {
    const pattern = partsOfName(name).format < 3 ? rowPattern(spellings) : undefined;
    const row = new BookRow(pattern ? 0 : Buffer.byteLength(`${headOf(spellings[0])},`));
    for await (const piece of this.pieces(name, range, signal)) {
      // Older formats mix all symbols in one file.
      const own = pattern && Array.from(matchRows(piece, pattern), (fields) => `${fields.slice(2).join()}\n`);
      row.load(own ? Buffer.from(own.join("")) : piece);
      yield row;
    }
  }

  private async *piecesIn(name: string, { start, end, seed, tail = [] }: FileRange): AsyncGenerator<Buffer> {
    if (seed) yield* piecesOf(await promisify(gunzip)(seed));
    yield* piecesBetween(join(this.folder, name), start, end);
    for (const parts of groupsOf(tail, PIECE_BYTES)) {
      await nextTurn();
      yield* piecesOf(rowsOf(parts));
    }
  }

  private async nextOf(pieces: AsyncGenerator<Buffer>): Promise<IteratorResult<Buffer>> {
    if (this.reads < READS_AT_ONCE) this.reads++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await pieces.next();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.reads--;
    }
  }
}
