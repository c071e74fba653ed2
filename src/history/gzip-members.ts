// Reads files of whole gzip members. Inflating happens off the main thread, and rows are yielded in small pieces.
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream";
import { promisify } from "node:util";
import { crc32, createGunzip, inflateRaw } from "node:zlib";
import { nextTurn } from "../runtime/work.js";

export const PIECE_BYTES = 128 * 1024;
/** Parsing this many bytes of rows takes a few milliseconds. */
const BYTES_PER_TURN = 64 * 1024;
const READ_BYTES = 256 * 1024;
const MAX_MEMBER_BYTES = 512 * 1024 * 1024;
/** A gzip header with no optional fields begins so. */
const HEADER_START = Buffer.from([0x1f, 0x8b, 8, 0]);
const [HEADER_BYTES, TRAILER_BYTES, LINE_END] = [10, 8, 10];

/** One gzip member: its byte range in the file, and the whole rows that it holds. */
export interface Member {
  start: number;
  end: number;
  rows: Buffer;
}

/** Splits whole rows into pieces of whole rows, and yields one a turn of the event loop. */
export async function* piecesOf(rows: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < rows.length; ) {
    if (start > 0) await nextTurn();
    const end = rows.indexOf(LINE_END, Math.min(start + BYTES_PER_TURN, rows.length - 1)) + 1 || rows.length;
    yield rows.subarray(start, end);
    start = end;
  }
}

/** Like `piecesOf`, for the members between two offsets. Damage may be detected only after the last piece. */
export async function* piecesBetween(path: string, start: number, end: number): AsyncGenerator<Buffer> {
  if (start >= end) return;
  const file = createReadStream(path, { start, end: end - 1, highWaterMark: READ_BYTES });
  const inflated = pipeline(file, createGunzip({ chunkSize: 2 * PIECE_BYTES }), () => {});
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of inflated as AsyncIterable<Buffer>) {
    const [first, last] = [chunk.indexOf(LINE_END) + 1, chunk.lastIndexOf(LINE_END) + 1];
    if (first > 0) yield Buffer.concat([rest, chunk.subarray(0, first)]);
    rest = first > 0 ? chunk.subarray(last) : Buffer.concat([rest, chunk]);
    yield* piecesOf(chunk.subarray(first, last));
  }
  // zlib takes zeros between members for the end of the file.
  if (inflated.bytesWritten < end - start) throw new Error("there is a hole in it");
}

/** The members from an offset on. A last one that is cut short is left out, and a damaged one throws. */
export async function* membersFrom(path: string, offset: number): AsyncGenerator<Member> {
  const file = await open(path);
  try {
    let unread: Buffer = Buffer.alloc(0);
    for (let start = offset; ; ) {
      const member = await firstMember(unread);
      if (member) {
        yield { start, end: start + member.length, rows: member.rows };
        start += member.length;
        unread = unread.subarray(member.length);
        continue;
      }
      const more = Buffer.allocUnsafe(Math.max(READ_BYTES, unread.length));
      const { bytesRead } = await file.read(more, 0, more.length, start + unread.length);
      if (bytesRead === 0) return;
      unread = Buffer.concat([unread, more.subarray(0, bytesRead)]);
    }
  } finally {
    await file.close();
  }
}

/** With `info`, zlib also returns how much input it consumed. Node's type declarations leave that out. */
const inflate = promisify(inflateRaw) as unknown as (
  input: Buffer,
  options: { info: true; maxOutputLength: number; chunkSize: number },
) => Promise<{ buffer: Buffer; engine: { bytesWritten: number } }>;

/** Undefined if the bytes end before the member does. */
async function firstMember(bytes: Buffer): Promise<{ rows: Buffer; length: number } | undefined> {
  if (bytes.length < HEADER_BYTES + TRAILER_BYTES) return undefined;
  if (!HEADER_START.equals(bytes.subarray(0, HEADER_START.length))) throw new Error("it is not as depthcast wrote it");
  try {
    const options = { info: true, maxOutputLength: MAX_MEMBER_BYTES, chunkSize: PIECE_BYTES } as const;
    const { buffer: rows, engine } = await inflate(bytes.subarray(HEADER_BYTES), options);
    const trailer = HEADER_BYTES + engine.bytesWritten;
    if (bytes.length < trailer + TRAILER_BYTES) return undefined;
    if (bytes.readUInt32LE(trailer) !== crc32(rows)) throw new Error("a checksum is wrong");
    return { rows, length: trailer + TRAILER_BYTES };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "Z_BUF_ERROR") return undefined;
    throw error;
  }
}
