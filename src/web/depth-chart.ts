import type { Level } from "../client/index.js";
import { AXIS_PIXELS, FONT, resizingCanvas } from "./canvas.js";
import { paintSoon } from "./dom.js";
import type { Book } from "./ladder.js";
import { compact, type Notation } from "./numbers.js";
import { faded, type Palette } from "./theme.js";

const MARGIN = 12;

/** The amount on offer up to each price, as a staircase on either side of the mid. */
export class DepthChart {
  private readonly canvas = resizingCanvas("depth-chart", () => paintSoon(this.repaint));
  private palette: Palette | undefined;
  private shown: [Book, Notation] | undefined;
  private readonly repaint = () => this.shown && this.paint(...this.shown);

  colour(palette: Palette): void {
    this.palette = palette;
    paintSoon(this.repaint);
  }

  paint(book: Book, notation: Notation): void {
    const { palette } = this;
    const { context, width, height } = this.canvas;
    const { bids, asks } = book;
    this.shown = [book, notation];
    context.clearRect(0, 0, width, height);
    const prices = [bids[0], bids.at(-1), asks[0], asks.at(-1)].flatMap((level) => (level ? [level[0]] : []));
    if (!palette || prices.length === 0) return;

    const mid = ((bids[0] ?? asks[0])[0] + (asks[0] ?? bids[0])[0]) / 2;
    const reach = Math.max(...prices.map((price) => Math.abs(price - mid))) * 1.05 || 1;
    const most = Math.max(book.totalBidAmount, book.totalAskAmount);
    const floor = height - AXIS_PIXELS;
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

    context.font = FONT;
    context.fillStyle = palette.muted;
    context.textAlign = "center";
    for (const amount of [most / 2, most]) context.fillText(compact.format(amount), width / 2, y(amount) - 4);
    for (const share of width > 500 ? [-0.8, -0.4, 0, 0.4, 0.8] : [-0.7, 0, 0.7]) {
      context.fillText(notation.price.text(mid + share * reach), x(mid + share * reach), height - 7);
    }
  }
}
