import { plus } from "../decimal.js";
import { type Packed, pack, unpack } from "./packing.js";

export type Bar = [time: number, open: number, high: number, low: number, close: number, volume: number];

export const MAX_BARS = 1000;
const BLOCK_BARS = 20;
// A stored bar is a Bar and two more cells: how many seconds into it its first and last trades were.
const [OPEN, HIGH, LOW, CLOSE, VOLUME, OPENED, CLOSED, WIDTH] = [1, 2, 3, 4, 5, 6, 7, 8];

/** The newest bars of one resolution. All but the last few are packed, so that thousands of instruments fit. */
export class BarSeries {
  private readonly blocks: Packed[] = [];
  /** Of each block's first bar. */
  private readonly blockStarts: number[] = [];
  private readonly recent: number[] = [];

  add(start: number, time: number, price: number, amount: number): void {
    const { recent, blocks, blockStarts } = this;
    const offset = Math.round((time - start) * 1e6) / 1e6;
    if (blocks.length > 0 && start < recent[0]) {
      const index = this.blockOf(start);
      // Older than every bar: its own may have been forgotten, and one trade would misstate it.
      if (index < 0) return;
      const cells = unpack(blocks[index], WIDTH);
      amend(cells, start, offset, price, amount);
      if (cells.length <= MAX_BARS * WIDTH) blocks[index] = pack(cells, WIDTH);
      return;
    }
    amend(recent, start, offset, price, amount);
    if (recent.length <= BLOCK_BARS * WIDTH) return;
    blockStarts.push(recent[0]);
    blocks.push(pack(recent.splice(0, BLOCK_BARS * WIDTH), WIDTH));
    if (blocks.length > MAX_BARS / BLOCK_BARS) {
      blocks.shift();
      blockStarts.shift();
    }
  }

  all(): Bar[] {
    return [...this.blocks.map((block) => unpack(block, WIDTH)), this.recent].flatMap(barsOf).slice(-MAX_BARS);
  }

  at(start: number): Bar | undefined {
    const cells = start < this.recent[0] ? unpack(this.blocks[this.blockOf(start)] ?? [], WIDTH) : this.recent;
    const at = rowAtOrBefore(cells, start);
    return cells[at] === start ? (cells.slice(at, at + OPENED) as Bar) : undefined;
  }

  private blockOf(start: number): number {
    return this.blockStarts.findLastIndex((first) => first <= start);
  }
}

const barsOf = (cells: number[]): Bar[] =>
  Array.from({ length: cells.length / WIDTH }, (_, row) => cells.slice(row * WIDTH, row * WIDTH + OPENED) as Bar);

function rowAtOrBefore(cells: number[], start: number): number {
  let at = cells.length - WIDTH;
  while (at >= 0 && cells[at] > start) at -= WIDTH;
  return at;
}

function amend(cells: number[], start: number, offset: number, price: number, amount: number): void {
  const at = rowAtOrBefore(cells, start);
  if (at < 0 || cells[at] !== start) {
    cells.splice(at + WIDTH, 0, start, price, price, price, price, amount, offset, offset);
    return;
  }
  if (offset < cells[at + OPENED]) {
    cells[at + OPEN] = price;
    cells[at + OPENED] = offset;
  }
  if (offset >= cells[at + CLOSED]) {
    cells[at + CLOSE] = price;
    cells[at + CLOSED] = offset;
  }
  cells[at + HIGH] = Math.max(cells[at + HIGH], price);
  cells[at + LOW] = Math.min(cells[at + LOW], price);
  cells[at + VOLUME] = plus(cells[at + VOLUME], amount);
}
