import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { detached } from "../formats/csv/text.js";
import { STALE_NUMBERS } from "../formats/tardis/own-recordings.js";
import { symbolKey } from "../market/instruments/instrument.js";
import { type Member, piecesOf } from "./gzip-members.js";
import type { IndexEntries, RecordingIndex, SeekPoint } from "./recording-index.js";
import { headOf, isStaleMark, partsOfName, rowPattern, symbolInRow, TRADES } from "./rows.js";

/** Bytes of CSV in a block of trades. */
const BLOCK_BYTES = 512 * 1024;

/** Bytes of CSV between two rounds of snapshots. A query reads about this many. The snapshots add an eighth at most. */
export const bytesBetweenSnapshots = (roundBytes: number): number => Math.max(2 * 1024 * 1024, 8 * roundBytes);

const noEntries = (): IndexEntries => ({ appearances: [], seekPoints: [], blocks: [] });

const ONE_ROW = rowPattern(undefined, "");
/** Ends the `true` of a snapshot's row. Rows have few other r's, so the search for it is very fast. */
const SNAPSHOT_MARK = Buffer.from("rue,");
const LINE_END = 10;

const rowAround = (rows: Buffer, at: number): RegExpExecArray | null =>
  ONE_ROW.exec(`\n${rows.toString("utf8", rows.lastIndexOf(LINE_END, at) + 1, rows.indexOf(LINE_END, at))}`);

function endsWith(bytes: Buffer, end: number, ending: Buffer): boolean {
  for (let back = 1; back <= ending.length; back++)
    if (bytes[end - back] !== ending[ending.length - back]) return false;
  return true;
}

/** Indexes one file, a gzip member at a time, whether the file is being written or was found on disk. */
export abstract class FileIndexer {
  protected entries = noEntries();
  /** The time of the last row, in Unix microseconds. */
  protected time = 0;
  private since: number | undefined;
  private size = 0;
  private readonly generation: number;
  /** The key of each symbol seen so far, by the text of its CSV field. */
  private readonly keys = new Map<string, string>();

  constructor(
    private readonly index: RecordingIndex,
    private readonly name: string,
  ) {
    this.generation = index.generation;
  }

  static of(index: RecordingIndex, name: string): FileIndexer {
    const { layout, isFormat1 } = partsOfName(name);
    if (layout === TRADES) return new TradeIndexer(index, name);
    return isFormat1 ? new SeedingIndexer(index, name) : new BookIndexer(index, name);
  }

  /** Continues from the file's last seek point. The caller must then add the members from that point's `start` on. */
  async resume(_point: SeekPoint): Promise<void> {}

  async add(member: Member): Promise<void> {
    const { rows } = member;
    this.time = Number(rowAround(rows, rows.length - 2)?.[3] ?? this.time);
    await this.read(member);
    this.size = member.end;
  }

  /** Stores what has been added. If that throws, nothing is lost, and the next call stores it. */
  save(until = this.time): void {
    const { name, size, since } = this;
    if (since === undefined) return;
    this.index.add(this.generation, { name, size, since, until }, this.entries);
    this.entries = noEntries();
  }

  protected abstract read(member: Member): void | Promise<void>;

  /** Adds a row's symbol to the index if it is new in this file, and returns its key. */
  protected addSymbol(field: string, time: string): string {
    const known = this.keys.get(field);
    if (known !== undefined) return known;
    const ownField = detached(field);
    const symbol = symbolInRow(ownField);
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
  private snapshotTime = "";
  private last = { start: 0, end: 0 };

  override async resume(start: SeekPoint): Promise<void> {
    this.last = start;
  }

  protected read({ rows, start, end }: Member): void {
    for (let at = rows.indexOf(SNAPSHOT_MARK); at >= 0; at = rows.indexOf(SNAPSHOT_MARK, at + 1)) {
      const row = rowAround(rows, at);
      if (row?.[4] !== "true" || row[3] === this.snapshotTime) continue;
      const [, field, , time, , side, price, amount] = row;
      const key = this.addSymbol(field, time);
      this.snapshotTime = time;
      this.snapshots.delete(key);
      const isLast = isStaleMark(side, amount) && Number(price) === STALE_NUMBERS.not_recorded;
      if (!isLast) this.snapshots.set(key, start);
      // Only a snapshot's first row matters, so the others are skipped without being parsed.
      const mark = Buffer.from(`${time},true,`);
      for (let next = at; next >= 0; next = rows.indexOf(SNAPSHOT_MARK, next + 1)) {
        if (!endsWith(rows, next + SNAPSHOT_MARK.length, mark)) break;
        at = next;
      }
    }
    this.addSeekPoint(end);
  }

  private addSeekPoint(end: number): void {
    const [start = end] = this.snapshots.values();
    // After `resume`, some books are unknown until `last.end`.
    if (start <= this.last.start || end <= this.last.end) return;
    this.last = { start, end };
    this.entries.seekPoints.push({ time: this.time, start, end });
  }
}

/** For format 1, which has no periodic snapshots: rebuilds every book, and stores snapshots in the index. */
class SeedingIndexer extends FileIndexer {
  private readonly books = new Map<string, { head: string; time: string; amounts: Map<string, string> }>();
  private bytesLeft = bytesBetweenSnapshots(0);

  override async resume({ seed }: SeekPoint): Promise<void> {
    if (seed) for await (const text of piecesOf(await promisify(gunzip)(seed))) this.applyRows(text);
  }

  private applyRows(text: string): void {
    for (const [, field, , time, isSnapshot, side, price, amount] of text.matchAll(rowPattern())) {
      const key = this.addSymbol(field, time);
      if (isSnapshot === "true" && this.books.get(key)?.time !== time)
        this.books.set(key, { head: headOf(symbolInRow(field)), time, amounts: new Map() });
      const amounts = this.books.get(key)?.amounts;
      if (amount === "0") amounts?.delete(`${side},${price}`);
      else amounts?.set(`${side},${price}`, amount);
    }
  }

  protected async read({ rows, end }: Member): Promise<void> {
    for await (const text of piecesOf(rows)) this.applyRows(text);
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
    this.bytesLeft = bytesBetweenSnapshots(seed.length);
    this.entries.seekPoints.push({ time: this.time, start: end, end, seed: await promisify(gzip)(seed) });
  }
}

/** Blocks end at the same members whoever indexes the file, so two processes never make blocks that overlap. */
class TradeIndexer extends FileIndexer {
  private block: { start: number; earliest: number; latest: number; bytes: number; keys: Set<string> } | undefined;

  protected async read({ rows, ...member }: Member): Promise<void> {
    this.block ??= { start: member.start, earliest: Number.MAX_SAFE_INTEGER, latest: 0, bytes: 0, keys: new Set() };
    const { block } = this;
    for await (const text of piecesOf(rows)) {
      for (const [, field, ownTime, time] of text.matchAll(rowPattern())) {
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
    blocks.push({ start, end, earliest, latest, keys: isFull ? `\n${[...keys].join("\n")}\n` : null });
    if (!isFull) return;
    seekPoints.push({ time: this.time, start: end, end });
    this.block = undefined;
  }
}
