import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { detached } from "../formats/csv/text.js";
import { partsOfName, statusOfFirstRow, statusOfMarks, TRADES } from "../formats/tardis/own-recordings.js";
import type { StaleReason } from "../market/book/sync-state.js";
import { symbolKey } from "../market/instruments/instrument.js";
import { nextTurn } from "../runtime/work.js";
import { type Member, piecesOf } from "./gzip-members.js";
import type { IndexEntries, RecordingIndex, SeekPoint } from "./recording-index.js";
import { ANY_ROW, END_OF_TIME, headOf, matchRows, rowPattern, textInRow } from "./rows.js";

/** Bytes of CSV in a block of trades. */
const BLOCK_BYTES = 128 * 1024;

/** Bytes of CSV between two seeds. A query reads about this many. */
const bytesBetweenSeeds = (seedBytes: number): number => Math.max(2 * 1024 * 1024, 8 * seedBytes);

const noEntries = (): IndexEntries => ({ appearances: [], seekPoints: [], statuses: [], blocks: [] });

const ONE_ROW = rowPattern(undefined, "");
/** Ends the `true` of a snapshot's row. Rows have few other r's, so the search for it is very fast. */
const SNAPSHOT_MARK = Buffer.from("rue,");
const LINE_END = 10;

/** The row that holds this byte, or one of the rows before it. */
function rowAround(rows: Buffer, at: number, rowsBack = 0): RegExpExecArray | null {
  let end = rows.indexOf(LINE_END, at);
  for (let back = 0; back < rowsBack && end > 0; back++) end = rows.lastIndexOf(LINE_END, end - 1);
  return end > 0 ? ONE_ROW.exec(`\n${rows.toString("utf8", rows.lastIndexOf(LINE_END, end - 1) + 1, end)}`) : null;
}

function endsWith(bytes: Buffer, end: number, ending: Buffer): boolean {
  for (let back = 1; back <= ending.length; back++)
    if (bytes[end - back] !== ending[ending.length - back]) return false;
  return true;
}

/** Indexes one file, a gzip member at a time, whether the file is being written or was found on disk. */
export abstract class FileIndexer {
  protected entries = noEntries();
  /** The time of the last row, in Unix microseconds. */
  time = 0;
  /** The end of the last member. */
  size = 0;
  private since: number | undefined;
  private savedSize = 0;
  /** The key of each symbol seen so far, by the text of its CSV field. */
  private readonly keys = new Map<string, string>();

  constructor(
    private readonly index: RecordingIndex,
    readonly name: string,
  ) {}

  static of(index: RecordingIndex, name: string): FileIndexer {
    const { layout, format } = partsOfName(name);
    if (layout === TRADES) return new TradeIndexer(index, name);
    return format === 1 ? new SeedingIndexer(index, name) : new BookIndexer(index, name);
  }

  /** Continues from the file's last seek point. The caller must then add the members from that point's `start` on. */
  async resume({ time, start }: SeekPoint): Promise<void> {
    this.size = this.savedSize = start;
    this.time = time;
  }

  async add(member: Member): Promise<void> {
    const { rows } = member;
    this.time = Number(rowAround(rows, rows.length - 2)?.[3] ?? this.time);
    await this.read(member);
    this.size = member.end;
  }

  /**
   * Stores what has been added. If that throws, nothing is lost, and the next call stores it. Returns false if the index
   * has lost the file's earlier entries, so that it must be indexed again.
   */
  save(until = 0): boolean {
    const { name, size, since = this.time, time, entries } = this;
    if (time === 0) return true;
    const isSaved = this.index.add({ name, size, since, until: Math.max(time, until) }, this.savedSize, entries);
    this.entries = noEntries();
    this.savedSize = size;
    return isSaved;
  }

  protected abstract read(member: Member): void | Promise<void>;

  /** Adds a row's symbol to the index if it is new in this file, and returns its key. */
  protected addSymbol(field: string, time: string): string {
    const known = this.keys.get(field);
    if (known !== undefined) return known;
    const ownField = detached(field);
    const symbol = textInRow(ownField);
    this.keys.set(ownField, symbolKey(symbol));
    this.entries.appearances.push({ symbol, since: Number(time) });
    this.since ??= Number(time);
    return symbolKey(symbol);
  }
}

/** Its seek points are at the oldest of the books' latest snapshots, so that a read from one finds every book. */
class BookIndexer extends FileIndexer {
  /** The offset of the member that holds each book's latest snapshot, oldest first. */
  private readonly snapshots = new Map<string, number>();
  private readonly reasons = new Map<string, StaleReason | undefined>();
  private snapshotTime = "";
  private last = { start: 0, end: 0 };

  override async resume(point: SeekPoint): Promise<void> {
    await super.resume(point);
    this.last = point;
  }

  protected read({ rows, start, end }: Member): void {
    const timeBefore = this.snapshotTime;
    for (let at = rows.indexOf(SNAPSHOT_MARK); at >= 0; at = rows.indexOf(SNAPSHOT_MARK, at + 1)) {
      const row = rowAround(rows, at);
      if (row?.[4] !== "true" || row[3] === this.snapshotTime) continue;
      const [, field, , time, , side, price, amount] = row;
      const [bid, ask] = [rowAround(rows, at, 2), rowAround(rows, at, 1)];
      const { staleReason } =
        bid && ask?.[3] === time
          ? statusOfMarks(Number(bid[6]), Number(ask[6]))
          : statusOfFirstRow(side === "ask", Number(price), Number(amount));
      this.addSnapshot(this.addSymbol(field, time), time, staleReason, start);
      // Only a snapshot's first row matters, so the others are skipped without being parsed.
      const mark = Buffer.from(`${time},true,`);
      for (let next = at; next >= 0; next = rows.indexOf(SNAPSHOT_MARK, next + 1)) {
        if (!endsWith(rows, next + SNAPSHOT_MARK.length, mark)) break;
        at = next;
      }
    }
    if (this.snapshotTime !== timeBefore) this.addSeekPoint(end);
  }

  private addSnapshot(key: string, time: string, staleReason: StaleReason | undefined, start: number): void {
    const { snapshots, reasons } = this;
    if (!reasons.has(key) || reasons.get(key) !== staleReason)
      this.entries.statuses.push({ key, time: Number(time), staleReason });
    reasons.set(key, staleReason);
    this.snapshotTime = time;
    snapshots.delete(key);
    snapshots.set(key, start);
    // A book that is no longer recorded must not hold back the seek points of the others.
    for (const other of snapshots.keys()) {
      if (other === key || reasons.get(other) !== "not_recorded") break;
      snapshots.delete(other);
    }
  }

  private addSeekPoint(end: number): void {
    const [start] = this.snapshots.values();
    // After `resume`, some books are unknown until `last.end`.
    if (start <= this.last.start || end <= this.last.end) return;
    this.last = { start, end };
    this.entries.seekPoints.push({ time: Number(this.snapshotTime), start, end });
  }
}

/** For format 1, which has no periodic snapshots: rebuilds every book, and stores snapshots in the index. */
class SeedingIndexer extends FileIndexer {
  private readonly books = new Map<string, { head: string; time: string; amounts: Map<string, string> }>();
  private bytesLeft = bytesBetweenSeeds(0);

  override async resume(point: SeekPoint): Promise<void> {
    await super.resume(point);
    if (point.seed) for await (const piece of piecesOf(await promisify(gunzip)(point.seed))) this.applyRows(piece);
  }

  private applyRows(rows: Buffer): void {
    for (const [, field, , time, isSnapshot, side, price, amount] of matchRows(rows, ANY_ROW)) {
      const key = this.addSymbol(field, time);
      if (isSnapshot === "true" && this.books.get(key)?.time !== time)
        this.books.set(key, { head: headOf(textInRow(field)), time, amounts: new Map() });
      const amounts = this.books.get(key)?.amounts;
      if (amount === "0") amounts?.delete(`${side},${price}`);
      else amounts?.set(`${side},${price}`, amount);
    }
  }

  protected async read({ rows, end }: Member): Promise<void> {
    for await (const piece of piecesOf(rows)) this.applyRows(piece);
    this.bytesLeft -= rows.length;
    if (this.bytesLeft > 0) return;
    const snapshots: Buffer[] = [];
    for (const { head, amounts } of this.books.values()) {
      const start = `${head},${this.time},${this.time},true,`;
      const levels = [...amounts].map(([level, amount]) => `${start}${level},${amount}\n`);
      snapshots.push(Buffer.from(levels.join("") || `${start}bid,0,0\n`));
      await nextTurn();
    }
    const seed = Buffer.concat(snapshots);
    this.bytesLeft = bytesBetweenSeeds(seed.length);
    this.entries.seekPoints.push({ time: this.time, start: end, end, seed: await promisify(gzip)(seed) });
  }
}

/** Blocks end at the same members whoever indexes the file, so two processes never make blocks that overlap. */
class TradeIndexer extends FileIndexer {
  private block: { start: number; earliest: number; latest: number; bytes: number; keys: Set<string> } | undefined;

  protected async read({ rows, ...member }: Member): Promise<void> {
    this.block ??= { start: member.start, earliest: END_OF_TIME, latest: 0, bytes: 0, keys: new Set() };
    const { block } = this;
    for await (const piece of piecesOf(rows)) {
      for (const [, field, ownTime, time] of matchRows(piece, ANY_ROW)) {
        block.keys.add(this.addSymbol(field, time));
        block.earliest = Math.min(block.earliest, Number(ownTime));
        block.latest = Math.max(block.latest, Number(ownTime));
      }
    }
    block.bytes += rows.length;
    const [{ start, earliest, latest, bytes, keys }, { end }] = [block, member];
    const { blocks, seekPoints } = this.entries;
    const isFull = bytes >= BLOCK_BYTES;
    if (blocks.at(-1)?.start === start) blocks.pop();
    const listsKeys = isFull && partsOfName(this.name).format < 3;
    blocks.push({ start, end, earliest, latest, keys: listsKeys ? `\n${[...keys].join("\n")}\n` : null });
    if (!isFull) return;
    seekPoints.push({ time: this.time, start: end, end });
    this.block = undefined;
  }
}
