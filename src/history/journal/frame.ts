import { crc32 } from "node:zlib";
import { nextTurn } from "../../runtime/work.js";
import { FRAME_PREFIX_BYTES, type FrameHeader, type Journal } from "./journal.js";

/** Rows that are too many to write at once. They are made a piece at a time, just before they go to the disk. */
export interface LateRows {
  /** About how many bytes they will have. */
  bytes: number;
  pieces(): Iterable<Buffer>;
}

/** A part of late rows, and its place among the rows of a frame. */
export interface LatePart {
  at: number;
  entry: FrameHeader["parts"][number];
  rows: LateRows;
}

/** The checksum of this many bytes takes under a millisecond. */
const BYTES_PER_TURN = 1024 * 1024;

/** A frame of a journal that has been cut, and is not written yet. */
export class Frame {
  private sealed: Buffer[] | undefined;

  constructor(
    readonly journal: Journal,
    readonly header: FrameHeader,
    /** The rows of all but the late parts. */
    readonly rows: Buffer,
    private readonly late: LatePart[],
  ) {}

  /** About how many bytes of rows it has. */
  get bytes(): number {
    return this.late.reduce((sum, { rows }) => sum + rows.bytes, this.rows.length);
  }

  /** Its bytes in order, of which the first buffer holds the prefix and the header. Completes the header's sizes. */
  async seal(): Promise<Buffer[]> {
    if (this.sealed) return this.sealed;
    const pieces: Buffer[] = [];
    let from = 0;
    for (const { at, entry, rows } of this.late) {
      pieces.push(this.rows.subarray(from, at));
      from = at;
      for (const piece of rows.pieces()) {
        pieces.push(piece);
        entry[2] += piece.length;
        await nextTurn();
      }
    }
    pieces.push(this.rows.subarray(from));

    const head = Buffer.from(" ".repeat(FRAME_PREFIX_BYTES) + JSON.stringify(this.header));
    let [checksum, length, pausedAt] = [crc32(head.subarray(FRAME_PREFIX_BYTES)), 0, 0];
    for (const piece of pieces) {
      if (length > pausedAt + BYTES_PER_TURN) {
        pausedAt = length;
        await nextTurn();
      }
      // Given no bytes, `crc32` may forget the checksum so far.
      if (piece.length > 0) checksum = crc32(piece, checksum);
      length += piece.length;
    }
    for (const [index, value] of [head.length - FRAME_PREFIX_BYTES, length, checksum].entries())
      head.writeUInt32LE(value, 4 * index);
    this.sealed = [head, ...pieces];
    return this.sealed;
  }
}
