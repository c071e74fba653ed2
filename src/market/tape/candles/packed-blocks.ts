import { pack, unpack } from "./varint-packing.js";

/** Enough for every resolution of a few instruments, in a few megabytes at most. */
const MAX_EDITED = 64;
/** The instances that hold unpacked blocks, oldest first. Late trades come in runs, and repacking for each is slow. */
const edited = new Set<PackedBlocks>();

/** Packed tables of numbers, end to end in one buffer, which is reused so that it makes no garbage. */
export class PackedBlocks {
  private bytes = new Uint8Array(0);
  private readonly ends: number[] = [];
  /** The first cell of each block, by which `find` searches. */
  private readonly keys: number[] = [];
  /** By index, the blocks that have changed since they were packed. */
  private unpacked: (number[] | undefined)[] | undefined;

  constructor(private readonly width: number) {}

  get count(): number {
    return this.ends.length;
  }

  /** The last block whose first cell is not above the key; -1 if there is none. */
  find(key: number): number {
    return this.keys.findLastIndex((first) => first <= key);
  }

  get(index: number): number[] {
    return this.unpacked?.[index] ?? unpack(this.bytes.subarray(this.startOf(index), this.ends[index]), this.width);
  }

  /** Replaces a block. A block holds up to 255 rows. */
  set(index: number, cells: number[]): void {
    this.keys[index] = cells[0];
    if (!this.unpacked) {
      this.unpacked = this.ends.map(() => undefined);
      if (edited.add(this).size > MAX_EDITED) edited.values().next().value?.repack();
    }
    this.unpacked[index] = cells;
  }

  insert(index: number, cells: number[]): void {
    this.ends.splice(index, 0, this.startOf(index));
    this.keys.splice(index, 0, cells[0]);
    this.unpacked?.splice(index, 0, undefined);
    this.overwrite(index, pack(cells, this.width));
  }

  dropFirst(): void {
    this.overwrite(0, []);
    this.ends.shift();
    this.keys.shift();
    this.unpacked?.shift();
  }

  private repack(): void {
    for (const [index, cells] of this.unpacked?.entries() ?? [])
      if (cells) this.overwrite(index, pack(cells, this.width));
    this.unpacked = undefined;
    edited.delete(this);
  }

  private startOf(index: number): number {
    return index === 0 ? 0 : this.ends[index - 1];
  }

  private overwrite(index: number, packed: number[]): void {
    const { ends } = this;
    const [start, end, used] = [this.startOf(index), ends[index], ends[ends.length - 1]];
    const growth = packed.length - (end - start);
    if (used + growth > this.bytes.length) {
      const bytes = new Uint8Array(Math.ceil((used + growth) / 1024) * 1024);
      bytes.set(this.bytes);
      this.bytes = bytes;
    }
    this.bytes.copyWithin(end + growth, end, used).set(packed, start);
    for (let later = index; later < ends.length; later++) ends[later] += growth;
  }
}
