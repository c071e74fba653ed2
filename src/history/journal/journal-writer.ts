import { type FileHandle, open, stat, statfs } from "node:fs/promises";
import { join } from "node:path";
import { STALE_NUMBERS } from "../../formats/tardis/own-recordings.js";
import type { StaleReason } from "../../market/book/sync-state.js";
import type { FileAppender } from "../file-appender.js";
import type { Part } from "../parts.js";
import { RowBuffer } from "../row-buffer.js";
import { Frame, type LatePart, type LateRows } from "./frame.js";
import { FRAME_PREFIX_BYTES, type FrameHeader, Journal } from "./journal.js";
import type { JournalFolder } from "./journal-folder.js";

/** A buffer that has grown beyond this for a burst is not kept. */
const KEPT_BUFFER_BYTES = 4 * 1024 * 1024;

/** One of the files that a run is writing. Its rows reach it through the journal. */
export class OpenFile {
  /** The time of its last row, in Unix microseconds. */
  last = 0;
  /** In a file of trades, the newest of their own times. */
  latestTrade = 0;
  /** As in `JournalEntry`. */
  isOpen = false;
  /** Set when its symbol's next rows must go to a new file. */
  isRetired = false;
  /** The name of the journal that last listed it, and its place among that journal's files. */
  journal = "";
  number = 0;
  /** Its last part in the frame under way, if more rows may join that. */
  staged: StagedPart | undefined;

  constructor(
    readonly name: string,
    readonly symbol: string,
    readonly head: string,
    readonly appender: FileAppender,
  ) {}
}

interface StagedPart {
  file: OpenFile;
  entry: FrameHeader["parts"][number];
  /** The start and the end of each of its messages in the writer's buffer. */
  ranges: number[];
  /** Rows that follow those. */
  late?: LateRows | undefined;
}

/** What a journal says of a snapshot. */
interface SnapshotNote {
  staleReason: StaleReason | undefined;
  isOpen: boolean;
}

/** Writes one run's journals. Rows are gathered in one buffer, and sorted by file when a frame is cut from them. */
export class JournalWriter {
  /** Write a message here, and then `stage` it. */
  buffer = new RowBuffer();
  /** Bytes of rows that the present journal holds or is about to. */
  journalBytes = 0;
  /** The room on the disk, as of the last write. */
  freeBytes = Infinity;
  private journal: Journal;
  private journalCount = 0;
  private fileCount = 0;
  private newFiles: FrameHeader["files"] = [];
  private parts: StagedPart[] = [];
  private stagedBytes = 0;
  private lateBytes = 0;
  /** Cut, and not written yet. */
  private frames: Frame[] = [];
  /** The memory of a frame that has been written, to be used for the next. */
  private spare: ArrayBufferLike | undefined;
  private output: { journal: Journal; handle: FileHandle; inode: number } | undefined;

  constructor(
    readonly writer: string,
    private readonly journals: JournalFolder,
  ) {
    this.journal = new Journal(Journal.nameOf(writer, this.journalCount++));
  }

  get unwrittenBytes(): number {
    return this.frames.reduce((sum, { bytes }) => sum + bytes, this.buffer.length + this.lateBytes);
  }

  /** Whether the present journal has no snapshot with which this file could begin again, should it go missing. */
  lacksOpening({ name, isOpen }: OpenFile): boolean {
    return isOpen && this.journal.origins.get(name)?.opening === undefined;
  }

  setOpening(file: OpenFile, opening: () => Part): void {
    this.journal.origins.set(file.name, { appender: file.appender, opening });
  }

  /** Assigns to a file what has been written to the buffer since the last call, and then `late`. Returns their bytes. */
  stage(file: OpenFile, time: number, snapshot?: SnapshotNote, late?: LateRows): number {
    const [start, end] = [this.stagedBytes, this.buffer.length];
    const [isAlone, bytes] = [snapshot || late, end - start + (late?.bytes ?? 0)];
    this.list(file);
    let part = isAlone ? undefined : file.staged;
    if (!part) {
      part = { file, entry: [file.number, time, 0, 0], ranges: [], late };
      this.parts.push(part);
    }
    if (snapshot) {
      part.entry.push(snapshot.staleReason ? STALE_NUMBERS[snapshot.staleReason] : 0, snapshot.isOpen);
      file.isOpen = snapshot.isOpen;
    }
    part.ranges.push(start, end);
    part.entry[2] += end - start;
    part.entry[3] = file.latestTrade;
    file.staged = isAlone ? undefined : part;
    file.last = time;
    this.stagedBytes = end;
    this.lateBytes += late?.bytes ?? 0;
    this.journalBytes += bytes;
    return bytes;
  }

  /** Ends the frame under way, which holds all that the run has seen up to this time. */
  cutFrame(until: number): void {
    const header = { until, files: this.newFiles, parts: this.parts.map(({ entry }) => entry) };
    const { rows } = this.buffer;
    const memory = this.spare && this.spare.byteLength >= rows.length ? this.spare : new ArrayBuffer(2 * rows.length);
    const sorted = Buffer.from(memory, 0, rows.length);
    const lateParts: LatePart[] = [];
    this.spare = undefined;
    let at = 0;
    for (const { file, entry, ranges, late } of this.parts) {
      for (let next = 0; next < ranges.length; next += 2) at += rows.copy(sorted, at, ranges[next], ranges[next + 1]);
      if (late) lateParts.push({ at, entry, rows: late });
      file.staged = undefined;
    }
    this.frames.push(new Frame(this.journal, header, sorted, lateParts));
    if (rows.buffer.byteLength > KEPT_BUFFER_BYTES) this.buffer = new RowBuffer();
    this.buffer.length = this.stagedBytes = this.lateBytes = 0;
    this.newFiles = [];
    this.parts = [];
  }

  /** Call just after `cutFrame`. The journal before is sealed once this one's first frame is written. */
  beginJournal(until: number, files: Iterable<OpenFile>): void {
    this.journal = new Journal(Journal.nameOf(this.writer, this.journalCount++));
    this.fileCount = this.journalBytes = 0;
    for (const file of files) if (file.isOpen) this.list(file);
    this.cutFrame(until);
  }

  /** Writes the frames that have been cut. Returns false if the journal's file has gone. Calls must not overlap. */
  async write(): Promise<boolean> {
    for (const frame of [...this.frames]) {
      const { journal, header, rows } = frame;
      const pieces = await frame.seal();
      const { handle } = this.output?.journal === journal ? this.output : await this.open(journal);
      let position = journal.size;
      for (const piece of pieces) {
        for (let at = 0; at < piece.length; )
          at += (await handle.write(piece, at, piece.length - at, position + at)).bytesWritten;
        position += piece.length;
      }
      this.frames.shift();
      journal.add(header, pieces[0].length - FRAME_PREFIX_BYTES);
      if (rows.buffer.byteLength <= KEPT_BUFFER_BYTES) this.spare = rows.buffer;
      for (const earlier of this.journals.of(this.writer)) earlier.isSealed = earlier !== journal;
    }
    if (!this.output) return true;
    const path = join(this.journals.path, this.output.journal.name);
    const [stats, disk] = await Promise.all([stat(path), statfs(path)]).catch(() => []);
    // Some file systems report no size at all.
    this.freeBytes = disk?.blocks ? disk.bavail * disk.bsize : Infinity;
    return stats?.ino === this.output.inode;
  }

  private list(file: OpenFile): void {
    const { journal } = this;
    if (file.journal === journal.name) return;
    file.journal = journal.name;
    file.number = this.fileCount++;
    this.newFiles.push([file.name, file.symbol, file.last, file.isOpen]);
    if (!journal.origins.has(file.name)) journal.origins.set(file.name, { appender: file.appender });
  }

  private async open(journal: Journal): Promise<{ handle: FileHandle }> {
    if (!this.journals.lock(this.writer)) throw new Error("another process has taken over its journal");
    this.journals.add(journal);
    const handle = await open(join(this.journals.path, journal.name), "wx+");
    journal.handle = handle;
    this.output = { journal, handle, inode: 0 };
    this.output.inode = (await handle.stat()).ino;
    return this.output;
  }
}
