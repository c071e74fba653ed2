import type { Level } from "../client/index.js";
import { byId, paintSoon } from "./dom.js";
import type { Book } from "./ladder.js";
import { compact, type Notation } from "./numbers.js";
import { faded, type Palette } from "./theme.js";

const AXIS_HEIGHT = 22;
const MARGIN = 12;

/** The amount on offer up to each price, as a staircase on either side of the mid. */
export class DepthChart {
  private readonly canvas = byId<HTMLCanvasElement>("depth-chart");
  private readonly context = this.canvas.getContext("2d") as CanvasRenderingContext2D;
  private size = { width: 0, height: 0 };
  private palette: Palette | undefined;
  private shown: [Book, Notation] | undefined;
  private readonly repaint = () => this.shown && this.paint(...this.shown);

  constructor() {
    new ResizeObserver(([{ contentRect }]) => {
      this.size = contentRect;
      this.canvas.width = contentRect.width * devicePixelRatio;
      this.canvas.height = contentRect.height * devicePixelRatio;
      this.context.scale(devicePixelRatio, devicePixelRatio);
      paintSoon(this.repaint);
    }).observe(this.canvas);
  }

  colour(palette: Palette): void {
    this.palette = palette;
    paintSoon(this.repaint);
  }

  paint(book: Book, notation: Notation): void {
    const { context, palette } = this;
    const { width, height } = this.size;
    const { bids, asks } = book;
    this.shown = [book, notation];
    context.clearRect(0, 0, width, height);
    const prices = [bids[0], bids.at(-1), asks[0], asks.at(-1)].flatMap((level) => (level ? [level[0]] : []));
    if (!palette || prices.length === 0) return;

    const mid = ((bids[0] ?? asks[0])[0] + (asks[0] ?? bids[0])[0]) / 2;
    const reach = Math.max(...prices.map((price) => Math.abs(price - mid))) * 1.05 || 1;
    const most = Math.max(book.totalBidAmount, book.totalAskAmount);
    const floor = height - AXIS_HEIGHT;
    const x = (price: number) => (width / 2) * (1 + (price - mid) / reach);
    const y = (amount: number) => floor - (amount / most) * (floor - 2 * MARGIN);

    const staircase = (levels: readonly Level[], colour: string) => {
      if (levels.length === 0) return;
      let sum = 0;
      context.beginPath();
      for (const [price, amount] of levels) {
        context.lineTo(x(price), y(sum));
        sum += amount;
        context.lineTo(x(price), y(sum));
      }
      const end = x(levels[levels.length - 1][0] + (levels === bids ? -reach : reach) / 21);
      context.lineTo(end, y(sum));
      context.strokeStyle = colour;
      context.stroke();
      context.lineTo(end, floor);
      context.fillStyle = faded(colour, 0.16);
      context.fill();
    };
    context.fillStyle = palette.line;
    for (const amount of [0, most / 2, most]) context.fillRect(0, Math.round(y(amount)), width, 1);
    context.lineWidth = 1.5;
    staircase(bids, palette.up);
    staircase(asks, palette.down);

    context.font = "11px Inter, system-ui, sans-serif";
    context.fillStyle = palette.muted;
    context.textAlign = "center";
    for (const amount of [most / 2, most]) context.fillText(compact.format(amount), width / 2, y(amount) - 4);
    for (const share of width > 500 ? [-0.8, -0.4, 0, 0.4, 0.8] : [-0.7, 0, 0.7]) {
      context.fillText(notation.price.text(mid + share * reach), x(mid + share * reach), height - 7);
    }
  }
}
