import { plus } from "../../decimal.js";
import { Blocks } from "./blocks.js";

export type Bar = [time: number, open: number, high: number, low: number, close: number, volume: number];

/** A whole NSE day of minute bars, and as many as let 3,000 busy instruments fit in 300 MB. */
export const MAX_BARS = 400;
const BLOCK_BARS = 10;
/** Late trades add bars to old blocks, up to this many. */
const MAX_BLOCK_BARS = 255;
// A stored bar is a Bar and two more cells: how many seconds into it its first and last trades were.
const [OPEN, HIGH, LOW, CLOSE, VOLUME, OPENED, CLOSED, WIDTH] = [1, 2, 3, 4, 5, 6, 7, 8];
const ROOM_FOR_BLOCK = Array.from({ length: BLOCK_BARS * WIDTH }, () => 0);

/** The newest bars of one resolution. All but the last few are packed, so that thousands of instruments fit. */
export class BarSeries {
  private blocks: Blocks | undefined;
  /** Grown once, at the second bar, and never shortened: growing by steps would overshoot and litter the heap. */
  private recent: number[] = [];
  private recentCells = 0;

  add(start: number, time: number, price: number, amount: number): void {
    const { recent, blocks } = this;
    const offset = Math.round((time - start) * 1e6) / 1e6;
    if (blocks && start < recent[0]) {
      const index = blocks.find(start);
      // Older than every bar: its own may have been forgotten, and one trade would misstate it.
      if (index < 0) return;
      const cells = blocks.get(index);
      if (amend(cells, cells.length, start, offset, price, amount) <= MAX_BLOCK_BARS * WIDTH) blocks.set(index, cells);
      return;
    }
    if (recent.length === WIDTH && start !== recent[0]) this.recent = recent.concat(ROOM_FOR_BLOCK);
    this.recentCells = amend(this.recent, this.recentCells, start, offset, price, amount);
    if (this.recentCells > BLOCK_BARS * WIDTH) this.packRecent();
  }

  all(): Bar[] {
    const blocks = Array.from({ length: this.blocks?.count ?? 0 }, (_, index) => this.blocks?.get(index) ?? []);
    return [...blocks, this.recent.slice(0, this.recentCells)].flatMap(barsOf).slice(-MAX_BARS);
  }

  at(start: number): Bar | undefined {
    const index = this.blocks && start < this.recent[0] ? this.blocks.find(start) : -1;
    const cells = (index >= 0 && this.blocks?.get(index)) || this.recent;
    const at = rowAtOrBefore(cells, cells === this.recent ? this.recentCells : cells.length, start);
    return cells[at] === start ? (cells.slice(at, at + OPENED) as Bar) : undefined;
  }

  private packRecent(): void {
    this.blocks ??= new Blocks(WIDTH);
    if (this.blocks.count === MAX_BARS / BLOCK_BARS) this.blocks.dropFirst();
    this.blocks.set(this.blocks.count, this.recent.slice(0, BLOCK_BARS * WIDTH));
    this.recent.copyWithin(0, BLOCK_BARS * WIDTH);
    this.recentCells = WIDTH;
  }
}

const barsOf = (cells: number[]): Bar[] =>
  Array.from({ length: cells.length / WIDTH }, (_, row) => cells.slice(row * WIDTH, row * WIDTH + OPENED) as Bar);

function rowAtOrBefore(cells: number[], used: number, start: number): number {
  let at = used - WIDTH;
  while (at >= 0 && cells[at] > start) at -= WIDTH;
  return at;
}

/** Adds a trade to the first `used` cells, and gives how many are in use then. */
function amend(cells: number[], used: number, start: number, offset: number, price: number, amount: number): number {
  const at = rowAtOrBefore(cells, used, start);
  if (at < 0 || cells[at] !== start) {
    const row = at + WIDTH;
    while (cells.length < used + WIDTH) cells.push(0);
    if (row < used) cells.copyWithin(row + WIDTH, row, used);
    cells[row] = start;
    cells[row + OPEN] = cells[row + HIGH] = cells[row + LOW] = cells[row + CLOSE] = price;
    cells[row + VOLUME] = amount;
    cells[row + OPENED] = cells[row + CLOSED] = offset;
    return used + WIDTH;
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
  return used;
}
