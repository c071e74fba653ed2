import { AXIS_PIXELS, FONT, resizingCanvas } from "../canvas.js";
import { byId, paintSoon, setText } from "../dom.js";
import { compact, type Notation, wallClock } from "../numbers.js";
import type { Palette } from "../theme.js";
import { HeatGrid } from "./grid.js";
import { colourRamp, HeatPainter } from "./painter.js";
import type { HeatSeries } from "./series.js";

const COLUMN_PIXELS = 2;
const MIN_ROW_PIXELS = 2;
const ARROWS: Record<string, [columns: number, rows: number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, 1],
  ArrowDown: [0, -1],
};

export interface HeatView {
  series: HeatSeries;
  notation: Notation;
  /** The instrument's tick or the bucket width, if either is known. */
  tick: number | null;
  /** Seconds. */
  span: number;
  /** In the past: the moment that the ladder shows, and the time of the right edge. */
  past: { at: number; end: number } | undefined;
}

const clamp = (value: number, count: number): number => Math.max(0, Math.min(count - 1, Math.floor(value)));

/** The liquidity heatmap, with a cursor that the pointer and the arrow keys move. */
export class Heatmap {
  private readonly canvas = resizingCanvas("heatmap", () => this.update());
  private colours: { palette: Palette; ramp: Uint32Array } | undefined;
  private view: HeatView | undefined;
  /** Cached until the data changes, so that moving the cursor does not recompute it. */
  private grid: HeatGrid | undefined;
  private painter: HeatPainter | undefined;
  /** Fractions of the plot's size, from its left and from its bottom. */
  private cursor: { across: number; up: number } | undefined;

  constructor(private readonly onPick: (time: number) => void) {
    const canvas = this.canvas.element;
    canvas.onpointermove = canvas.onpointerdown = (event) => this.point(event);
    // Lifting a finger also fires `pointerleave`, but its readout should stay.
    canvas.onpointerleave = ({ pointerType }) => pointerType === "touch" || this.moveCursor(undefined);
    canvas.onblur = () => this.moveCursor(undefined);
    canvas.onclick = () => this.pick();
    canvas.onkeydown = (event) => this.press(event);
  }

  colour(palette: Palette): void {
    this.colours = { palette, ramp: colourRamp(palette) };
    paintSoon(this.paint);
  }

  show(view: HeatView): void {
    this.view = view;
    this.update();
  }

  /** The series has changed, or time has passed. */
  update(): void {
    this.grid = undefined;
    paintSoon(this.paint);
  }

  private point({ offsetX, offsetY }: PointerEvent): void {
    const { width = 0, height = 0 } = this.painter ?? {};
    const isInPlot = offsetX < width && offsetY < height;
    this.moveCursor(isInPlot ? { across: offsetX / width, up: 1 - offsetY / height } : undefined);
  }

  private press(event: KeyboardEvent): void {
    if (event.key === "Enter") this.pick();
    const [arrow, grid] = [ARROWS[event.key], this.painter?.grid];
    if (!arrow || !grid || event.altKey || event.metaKey) return;
    event.preventDefault();
    const [{ columns }, rows] = [grid.shape, grid.rows || 1];
    // The first press only shows the cursor, at the newest best bid.
    const stride = this.cursor ? (event.shiftKey ? 10 : 1) : 0;
    const bid = grid.books.at(-1)?.bids[0]?.[0];
    const [column, row] = this.cell(grid) ?? [columns - 1, bid === undefined ? rows / 2 : grid.rowOf(bid)];
    this.moveCursor({
      across: (clamp(column + stride * arrow[0], columns) + 0.5) / columns,
      up: (clamp(row + stride * arrow[1], rows) + 0.5) / rows,
    });
  }

  private moveCursor(cursor: Heatmap["cursor"]): void {
    this.cursor = cursor;
    paintSoon(this.paint);
  }

  private cell({ shape: { columns }, rows }: HeatGrid): [column: number, row: number] | undefined {
    return this.cursor && [clamp(this.cursor.across * columns, columns), clamp(this.cursor.up * rows, rows)];
  }

  private pick(): void {
    const grid = this.painter?.grid;
    const cell = grid && this.cell(grid);
    if (cell) this.onPick(grid.timeOf(cell[0]));
  }

  private readonly paint = (): void => {
    const { canvas, view, colours } = this;
    const { context } = canvas;
    context.clearRect(0, 0, canvas.width, canvas.height);
    if (!view || !colours || canvas.width < 100 || canvas.height < 50) return;
    const { series, notation, span, past } = view;
    context.font = FONT;
    context.textBaseline = "middle";
    const newest = series.samples.findLast(({ bids, asks }) => bids.length + asks.length > 0);
    for (const [price, amount] of newest ? [...newest.bids, ...newest.asks] : []) {
      notation.price.fit(price);
      notation.amount.fit(amount);
    }
    const label = notation.price.text((newest?.asks[0] ?? newest?.bids[0])?.[0]).replace(/\d/g, "0");
    const width = Math.floor(canvas.width - Math.max(58, context.measureText(label).width + 16));
    const height = Math.floor(canvas.height - AXIS_PIXELS);
    this.grid ??= new HeatGrid(series.samples, {
      end: past?.end ?? series.now(),
      span,
      columns: Math.max(1, Math.floor(width / COLUMN_PIXELS)),
      maxRows: height / MIN_ROW_PIXELS,
      tick: view.tick ?? Number(`1e-${notation.price.decimals}`),
    });
    const { grid } = this;
    const clock = (time: number) => wallClock(time, notation.timeZone).slice(11, 19);
    const painter = new HeatPainter(context, grid, width, height, colours.palette, notation);
    this.painter = painter;
    painter.cells(colours.ramp);
    painter.staleStretches();
    painter.axes();
    painter.trades(series.dots);
    painter.bestPrices();
    if (past) painter.marker(past.at, clock(past.at));
    const cell = this.cell(grid);
    if (cell) painter.crosshair(...cell, clock(grid.timeOf(cell[0])));
    setText(byId("heat-middle"), grid.brightest ? compact.format(grid.brightest / 4) : "");
    setText(byId("heat-most"), grid.brightest ? `${compact.format(grid.brightest)}+` : "");
    setText(byId("readout"), cell ? `${clock(grid.timeOf(cell[0]))}   ${describe(grid, ...cell, notation)}` : "");
  };
}

function describe(grid: HeatGrid, column: number, row: number, { price, amount }: Notation): string {
  const book = grid.books[column];
  if (book?.staleText) return `Stale. ${book.staleText}`;
  if (!book || book.bids.length + book.asks.length === 0) return "No levels";
  const { step, shape } = grid;
  const lowest = grid.priceOf(row);
  const prices = price.text(lowest) + (step > shape.tick ? `–${price.text(lowest + step - shape.tick)}` : "");
  const resting = (["bids", "asks"] as const).flatMap((side) => {
    const sum = book[side].reduce((total, level) => total + (grid.rowOf(level[0]) === row ? level[1] : 0), 0);
    return sum > 0 ? [`${side === "bids" ? "Bid" : "Ask"} ${amount.text(sum)}`] : [];
  });
  const [deepestBid, deepestAsk] = [book.bids.at(-1), book.asks.at(-1)];
  const isBeyond = (deepestBid && row < grid.rowOf(deepestBid[0])) || (deepestAsk && row > grid.rowOf(deepestAsk[0]));
  const what = resting.join(", ") || (isBeyond ? "Beyond the levels shown" : "Nothing");
  return `${what} at ${prices}   Best ${price.text(book.bids[0]?.[0])} / ${price.text(book.asks[0]?.[0])}`;
}
