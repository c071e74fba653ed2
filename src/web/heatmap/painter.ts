import { AXIS_PIXELS } from "../canvas.js";
import { type Notation, utcOffset } from "../numbers.js";
import { faded, type Palette } from "../theme.js";
import { type HeatGrid, roundUp } from "./grid.js";
import { indexAt, type TradeDot } from "./series.js";

/** Trades on one side within this many columns share a dot. */
const COLUMNS_PER_DOT = 7;
const LABEL_SECONDS = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200];

/** 256 colours from no amount to the brightest, four bytes each. They match the legend's gradient. */
export function colourRamp({ heat }: Palette): Uint32Array {
  const context = new OffscreenCanvas(256, 1).getContext("2d") as OffscreenCanvasRenderingContext2D;
  const gradient = context.createLinearGradient(0.5, 0, 255.5, 0);
  for (const [index, colour] of heat.entries()) gradient.addColorStop(index / (heat.length - 1), colour);
  context.fillStyle = gradient;
  context.fillRect(0, 0, 256, 1);
  return new Uint32Array(context.getImageData(0, 0, 256, 1).data.buffer);
}

/** Draws the layers of one frame. `width` and `height` are those of the plot, without its axes. */
export class HeatPainter {
  constructor(
    private readonly context: CanvasRenderingContext2D,
    readonly grid: HeatGrid,
    readonly width: number,
    readonly height: number,
    private readonly palette: Palette,
    private readonly notation: Notation,
  ) {}

  x(time: number): number {
    return ((time - this.grid.start) / this.grid.shape.span) * this.width;
  }

  y(price: number): number {
    return this.height * (1 - this.grid.heightOf(price) / this.grid.rows);
  }

  cells(ramp: Uint32Array): void {
    const { rows, amounts, brightest, shape } = this.grid;
    if (rows === 0) return;
    const image = new ImageData(shape.columns, rows);
    const pixels = new Uint32Array(image.data.buffer);
    for (let row = 0; row < rows; row++) {
      for (let column = 0; column < shape.columns; column++) {
        const amount = amounts[row * shape.columns + column];
        // A square root lets ordinary levels show beside a wall.
        const shade = Math.round(255 * Math.sqrt(Math.min(1, amount / brightest)));
        if (amount > 0) pixels[(rows - 1 - row) * shape.columns + column] = ramp[shade];
      }
    }
    const small = new OffscreenCanvas(shape.columns, rows);
    small.getContext("2d")?.putImageData(image, 0, 0);
    this.context.imageSmoothingEnabled = false;
    this.context.drawImage(small, 0, 0, this.width, this.height);
  }

  /** Hatches each run of stale columns, which show no amounts. */
  staleStretches(): void {
    const { context, height, palette } = this;
    const { books } = this.grid;
    const columnWidth = this.width / books.length;
    for (let first = 0, end = 1; first < books.length; first = end++) {
      if (!books[first]?.staleText) continue;
      while (books[end]?.staleText) end++;
      const [left, width] = [first * columnWidth, (end - first) * columnWidth];
      context.save();
      context.beginPath();
      context.rect(left, 0, width, height);
      context.clip();
      context.fillStyle = faded(palette.warning, width < 8 ? 0.6 : 0.12);
      context.fill();
      context.beginPath();
      for (let x = left; x < left + width + height; x += 10) {
        context.moveTo(x, 0);
        context.lineTo(x - height, height);
      }
      context.lineWidth = 1;
      context.strokeStyle = faded(palette.warning, 0.45);
      context.stroke();
      context.restore();
      if (width > 56) this.tag("STALE", left + width / 2 - 22, 14, 44, palette.warning);
    }
  }

  bestPrices(): void {
    const { context, palette } = this;
    const { books } = this.grid;
    const columnWidth = this.width / books.length;
    for (const [side, colour] of [
      ["bids", palette.up],
      ["asks", palette.down],
    ] as const) {
      let last: number | undefined;
      context.beginPath();
      for (const [column, book] of books.entries()) {
        const price = book?.staleText ? undefined : book?.[side][0]?.[0];
        if (price !== undefined) {
          context[last === undefined ? "moveTo" : "lineTo"](column * columnWidth, this.y(price));
          context.lineTo((column + 1) * columnWidth, this.y(price));
        }
        last = price;
      }
      context.lineWidth = 1.25;
      context.strokeStyle = colour;
      context.stroke();
      if (last === undefined) continue;
      // The bid tag is moved down and the ask tag up, so that a narrow spread cannot hide one.
      const y = this.y(last) + (side === "bids" ? 6 : -6);
      this.priceTag(last, y, colour);
    }
  }

  /** A dot's area follows the amount traded, and it lies at the average price. */
  trades(dots: readonly TradeDot[]): void {
    const { context, grid, palette } = this;
    const period = grid.period * COLUMNS_PER_DOT;
    const sums = new Map<string, TradeDot>();
    const visible = dots.slice(indexAt(dots, grid.start) + 1, indexAt(dots, grid.shape.end) + 1);
    for (const { time, price, amount, side } of visible) {
      const key = `${Math.floor(time / period)} ${side}`;
      const sum = sums.get(key) ?? { time: 0, price: 0, amount: 0, side };
      sums.set(key, {
        time: sum.time + time * amount,
        price: sum.price + price * amount,
        amount: sum.amount + amount,
        side,
      });
    }
    const most = Math.max(...[...sums.values()].map(({ amount }) => amount));
    context.lineWidth = 1;
    context.strokeStyle = palette.panel;
    for (const { time, price, amount, side } of [...sums.values()].sort((a, b) => b.amount - a.amount)) {
      const y = this.y(price / amount);
      if (!(y >= 0 && y <= this.height)) continue;
      context.beginPath();
      context.arc(this.x(time / amount), y, Math.max(1.5, 7 * Math.sqrt(amount / most)), 0, 2 * Math.PI);
      context.fillStyle = faded(side ? palette[side === "buy" ? "up" : "down"] : palette.muted, 0.85);
      context.fill();
      context.stroke();
    }
  }

  axes(): void {
    const { context, grid, width, height, palette, notation } = this;
    context.fillStyle = palette.line;
    context.fillRect(width, 0, 1, height);
    context.fillRect(0, height, width, 1);
    context.fillStyle = palette.muted;
    context.textAlign = "left";
    const newest = grid.books.at(-1);
    const tags = newest && !newest.staleText ? [...newest.bids.slice(0, 1), ...newest.asks.slice(0, 1)] : [];
    const gap = grid.step * roundUp(Math.max(1, (grid.rows * 26) / height));
    for (let count = Math.ceil(grid.priceOf(0) / gap); count * gap < grid.priceOf(grid.rows); count++) {
      const y = this.y(count * gap);
      const isCovered = tags.some(([price]) => Math.abs(this.y(price) - y) < 20);
      if (y > 6 && y < height - 6 && !isCovered) context.fillText(notation.price.text(count * gap), width + 7, y);
    }
    context.textAlign = "center";
    const period = LABEL_SECONDS.find((seconds) => (seconds / grid.shape.span) * width > 70) ?? 86_400;
    const offset = utcOffset(notation.timeZone, grid.start);
    for (
      let wall = Math.ceil((grid.start + offset) / period) * period;
      wall - offset <= grid.shape.end;
      wall += period
    ) {
      const label = new Date(wall * 1000).toISOString().slice(11, period < 60 ? 19 : 16);
      if (this.x(wall - offset) > 24) context.fillText(label, this.x(wall - offset), height + AXIS_PIXELS / 2 + 1);
    }
  }

  /** Marks the past moment that the ladder shows. */
  marker(time: number, label: string): void {
    this.context.fillStyle = this.palette.accent;
    this.context.fillRect(this.x(time) - 1, 0, 2, this.height);
    this.timeTag(label, this.x(time), this.palette.accent);
  }

  crosshair(column: number, row: number, label: string): void {
    const { context, grid, width, height, palette } = this;
    const [x, y] = [((column + 0.5) / grid.shape.columns) * width, height * (1 - (row + 0.5) / grid.rows)];
    context.fillStyle = faded(palette.text, 0.55);
    context.fillRect(Math.floor(x), 0, 1, height);
    this.timeTag(label, x, palette.text);
    if (grid.rows === 0) return;
    context.fillStyle = faded(palette.text, 0.55);
    context.fillRect(0, Math.floor(y), width, 1);
    this.priceTag(grid.priceOf(row), y, palette.text);
  }

  private priceTag(price: number, y: number, colour: string): void {
    const text = this.notation.price.text(price);
    this.tag(text, this.width + 1, y, this.context.measureText(text).width + 12, colour);
  }

  private timeTag(text: string, x: number, colour: string): void {
    this.tag(text, Math.max(0, x - 31), this.height + AXIS_PIXELS / 2 + 1, 62, colour);
  }

  private tag(text: string, left: number, y: number, width: number, colour: string): void {
    const { context } = this;
    context.fillStyle = colour;
    context.fillRect(left, y - 8, width, 16);
    context.fillStyle = this.palette.panel;
    context.textAlign = "center";
    context.fillText(text, left + width / 2, y + 0.5);
  }
}
