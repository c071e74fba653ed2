import { type FileHandle, open } from "node:fs/promises";
import { finished } from "node:stream/promises";
import { constants, createGunzip, gunzipSync, gzipSync } from "node:zlib";
import { messageOf } from "../../market/errors.js";
import { CsvError } from "./csv-error.js";

export interface Piece<Content> {
  content: Content;
  /** About how many bytes of the file on disk lie before the end of this piece. */
  offset: number;
}

/** Where to begin in a file of whole gzip members. Its first line, the header, is read all the same. */
export interface SeekOffset {
  /** The offset of a gzip member. */
  offset: number;
  /** Gzipped rows that stand in for those skipped. */
  seed?: Buffer | undefined;
}

const READ_BYTES = 64 * 1024;
const UNPACK_BYTES = 1024 * 1024;
const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  ENOTDIR: "there is no such file",
  EISDIR: "this is a folder, not a file",
  EACCES: "there is no permission to read it",
};

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? "";

/** The bytes of a file, unpacked if they start as gzip does. */
export class ByteFile {
  /** Bytes on disk, known from the first piece on. 0 for a pipe. */
  size = 0;
  /** Set after the last piece, if the gzip stream stops before its end. */
  cutShort = false;

  constructor(
    readonly path: string,
    private readonly shortcut?: SeekOffset,
  ) {}

  async *pieces(): AsyncGenerator<Piece<Buffer>> {
    let handle: FileHandle | undefined;
    try {
      handle = await open(this.path);
      this.size = (await handle.stat()).size;
      const first = await readBlock(handle);
      if (this.shortcut?.offset) {
        const opening = gunzipSync(first, { finishFlush: constants.Z_SYNC_FLUSH });
        yield { content: opening.subarray(0, opening.indexOf("\n") + 1), offset: 0 };
        // zlib takes an input with no member at all for one that is cut short.
        const { offset, seed = gzipSync("") } = this.shortcut;
        yield* this.unpack(blocks(handle, { content: seed, offset }, true));
        return;
      }
      const stored = blocks(handle, { content: first, offset: first.length }, false);
      yield* first[0] === 0x1f && first[1] === 0x8b ? this.unpack(stored) : stored;
    } catch (error) {
      const code = codeOf(error);
      const cause = code.startsWith("Z_") ? `its gzip data is corrupt (${messageOf(error)})` : CAUSES[code];
      throw new CsvError(this.path, undefined, cause ?? messageOf(error));
    } finally {
      await handle?.close();
    }
  }

  /** Feeds zlib block by block, because a piped stream discards what it has unpacked when its input stops early. */
  private async *unpack(packed: AsyncIterable<Piece<Buffer>>): AsyncGenerator<Piece<Buffer>> {
    const unpacked: Buffer[] = [];
    const gunzip = createGunzip({ chunkSize: UNPACK_BYTES }).on("data", (bytes: Buffer) => unpacked.push(bytes));
    let onWritten = () => {};
    // zlib never calls back a write that fails.
    const outcome = finished(gunzip)
      .catch((error: unknown) => error)
      .finally(() => onWritten());
    const take = () => (unpacked.length === 1 ? unpacked.splice(0)[0] : Buffer.concat(unpacked.splice(0)));
    try {
      for await (const { content, offset } of packed) {
        await new Promise<void>((resolve) => {
          onWritten = resolve;
          gunzip.write(content, () => resolve());
        });
        if (gunzip.destroyed) break;
        yield { content: take(), offset };
      }
      gunzip.end();
      const error = await outcome;
      this.cutShort = error !== undefined;
      if (error !== undefined && codeOf(error) !== "Z_BUF_ERROR") throw error;
      yield { content: take(), offset: this.size };
    } finally {
      gunzip.destroy();
    }
  }
}

/** Yields `first`, and then the file from `first.offset` on. A pipe cannot seek, so it must be there already. */
async function* blocks(handle: FileHandle, first: Piece<Buffer>, seeks: boolean): AsyncGenerator<Piece<Buffer>> {
  for (let { content, offset } = first; content.length > 0; offset += content.length) {
    yield { content, offset };
    content = await readBlock(handle, seeks ? offset : null);
  }
}

async function readBlock(handle: FileHandle, position: number | null = null): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(READ_BYTES), 0, READ_BYTES, position);
  return buffer.subarray(0, bytesRead);
}
