import { type Decimal, ExactSum, UNITS_LIMIT } from "../../decimal.js";
import { type Bar, MAX_BARS, type TimedBar, withoutTimes } from "./bar.js";
import { PackedBlocks } from "./packed-blocks.js";

const BLOCK_BARS = 10;
/** Late trades add bars to old blocks, which are split at this many. */
const MAX_BLOCK_BARS = 4 * BLOCK_BARS;
// The cells of a TimedBar.
const [OPEN, HIGH, LOW, CLOSE, VOLUME, OPENED, CLOSED, WIDTH] = [1, 2, 3, 4, 5, 6, 7, 8];
const ROOM_FOR_BLOCK = Array.from({ length: BLOCK_BARS * WIDTH }, () => 0);

/** The newest bars of one resolution. All but the last few are packed, so that thousands of instruments fit. */
export class BarSeries {
  private blocks: PackedBlocks | undefined;
  /** The newest bars, unpacked. It grows once, at the second bar: growing in steps would waste memory. */
  private recent: number[] = [];
  private recentCells = 0;
  private hasForgotten = false;
  /** By their bars' starts, the rare volumes that are too long for a cell. */
  private longVolumes: Map<number, string> | undefined;

  /** Takes bars in order, and keeps the newest. */
  static of(bars: TimedBar[]): BarSeries {
    const series = new BarSeries();
    for (const [start, open, high, low, close, volume, opened, closed] of bars.slice(-MAX_BARS)) {
      series.add(start, start + opened, open, volume);
      for (const price of [high, low, close]) series.add(start, start + closed, price, 0);
    }
    series.hasForgotten = bars.length >= MAX_BARS;
    return series;
  }

  add(start: number, time: number, price: number, amount: Decimal): void {
    const { recent, blocks } = this;
    const offset = Math.round((time - start) * 1e6) / 1e6;
    if (blocks && start < recent[0]) {
      this.addToBlocks(blocks, start, offset, price, amount);
      return;
    }
    if (recent.length === WIDTH && start !== recent[0]) this.recent = recent.concat(ROOM_FOR_BLOCK);
    this.recentCells = this.amend(this.recent, this.recentCells, start, offset, price, amount);
    if (this.recentCells > BLOCK_BARS * WIDTH) this.packRecent();
  }

  all(): Bar[] {
    return this.timed().map(withoutTimes);
  }

  timed(): TimedBar[] {
    const blocks = Array.from({ length: this.blocks?.count ?? 0 }, (_, index) => this.blocks?.get(index) ?? []);
    return [...blocks, this.recent.slice(0, this.recentCells)].flatMap((cells) => this.barsOf(cells)).slice(-MAX_BARS);
  }

  timedAt(start: number): TimedBar | undefined {
    const index = this.blocks && start < this.recent[0] ? this.blocks.find(start) : -1;
    const cells = (index >= 0 && this.blocks?.get(index)) || this.recent;
    const at = rowAtOrBefore(cells, cells === this.recent ? this.recentCells : cells.length, start);
    return cells[at] === start ? this.barAt(cells, at) : undefined;
  }

  private packRecent(): void {
    this.blocks ??= new PackedBlocks(WIDTH);
    this.blocks.insert(this.blocks.count, this.recent.slice(0, BLOCK_BARS * WIDTH));
    this.recent.copyWithin(0, BLOCK_BARS * WIDTH);
    this.recentCells = WIDTH;
    this.forgetOldest(this.blocks);
  }

  private addToBlocks(blocks: PackedBlocks, start: number, offset: number, price: number, amount: Decimal): void {
    // The trade is older than every bar kept. Its bar may have been dropped, and one trade would misstate it.
    if (this.hasForgotten && blocks.find(start) < 0) return;
    const index = Math.max(0, blocks.find(start));
    const cells = blocks.get(index);
    const isFull = this.amend(cells, cells.length, start, offset, price, amount) > MAX_BLOCK_BARS * WIDTH;
    if (isFull) blocks.insert(index + 1, cells.splice((MAX_BLOCK_BARS / 2) * WIDTH));
    blocks.set(index, cells);
    this.forgetOldest(blocks);
  }

  private forgetOldest(blocks: PackedBlocks): void {
    if (blocks.count <= MAX_BARS / BLOCK_BARS) return;
    blocks.dropFirst();
    this.hasForgotten = true;
    for (const start of this.longVolumes?.keys() ?? []) if (blocks.find(start) < 0) this.longVolumes?.delete(start);
  }

  private barsOf(cells: number[]): TimedBar[] {
    return Array.from({ length: cells.length / WIDTH }, (_, row) => this.barAt(cells, row * WIDTH));
  }

  private barAt(cells: number[], at: number): TimedBar {
    const bar = cells.slice(at, at + WIDTH) as TimedBar;
    bar[5] = this.longVolumes?.get(cells[at]) ?? bar[5];
    return bar;
  }

  /** What the bar's volume cell holds once the amount is added. */
  private addVolume(start: number, cell: number, amount: Decimal): number {
    const before = this.longVolumes?.get(start) ?? cell;
    if (typeof before === "number" && typeof amount === "number") {
      if (Number.isInteger(before) && Number.isInteger(amount) && before + amount < UNITS_LIMIT) return before + amount;
    }
    const volume = new ExactSum().add(before).add(amount).value;
    if (typeof volume === "number") {
      this.longVolumes?.delete(start);
      return volume;
    }
    this.longVolumes ??= new Map();
    this.longVolumes.set(start, volume);
    return 0;
  }

  /** Adds a trade to the first `used` cells, and gives how many are in use then. */
  private amend(cells: number[], used: number, start: number, offset: number, price: number, amount: Decimal): number {
    const at = rowAtOrBefore(cells, used, start);
    if (at < 0 || cells[at] !== start) {
      const row = at + WIDTH;
      while (cells.length < used + WIDTH) cells.push(0);
      if (row < used) cells.copyWithin(row + WIDTH, row, used);
      cells[row] = start;
      cells[row + OPEN] = cells[row + HIGH] = cells[row + LOW] = cells[row + CLOSE] = price;
      cells[row + VOLUME] = this.addVolume(start, 0, amount);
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
    cells[at + VOLUME] = this.addVolume(start, cells[at + VOLUME], amount);
    return used;
  }
}

function rowAtOrBefore(cells: number[], used: number, start: number): number {
  let at = used - WIDTH;
  while (at >= 0 && cells[at] > start) at -= WIDTH;
  return at;
}
