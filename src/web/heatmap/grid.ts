import { indexAt, type Sample } from "./series.js";

/** The price axis reaches this many levels beyond the best prices. */
const LEVELS_IN_SIGHT = 15;
/** The quantile of amounts that gets the brightest colour, so that one giant order cannot dim the rest. */
const UNCLIPPED = 0.99;

/** The least of 1, 2, 5, 10, 20… (and 0.5, 0.2…) that is not below the value. */
export function roundUp(value: number): number {
  const exponent = Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((digit) => Number(`${digit}e${exponent}`)).find((round) => round >= value) ?? value;
}

export interface GridShape {
  /** Unix seconds. */
  end: number;
  span: number;
  columns: number;
  maxRows: number;
  /** The least difference between two prices. */
  tick: number;
}

/** Resting amounts by time and price. Column 0 is the oldest, and row 0 the lowest. */
export class HeatGrid {
  /** Seconds a column. */
  readonly period: number;
  readonly start: number;
  /** The book at the end of each column, or a stale one from within it. */
  readonly books: (Sample | undefined)[] = [];
  /** The height of a row in price: a whole number of ticks. */
  readonly step: number;
  readonly rows: number;
  /** Row after row. */
  readonly amounts: Float64Array;
  /** The amount that gets the brightest colour. */
  readonly brightest: number;
  /** The lowest row's price, in steps. */
  private readonly base: number;

  constructor(
    samples: readonly Sample[],
    readonly shape: GridShape,
  ) {
    const { end, span, columns, maxRows, tick } = shape;
    this.period = span / columns;
    // Columns keep to multiples of the period, so that the picture slides without shimmering.
    this.start = (Math.ceil(end / this.period) - columns) * this.period;
    let [low, high] = [Infinity, -Infinity];
    for (let column = 0, first = indexAt(samples, this.start); column < columns; column++) {
      const last = indexAt(samples, this.timeOf(column));
      const book = samples.slice(first + 1, last + 1).find(({ staleText }) => staleText) ?? samples[last];
      this.books.push(book);
      first = last;
      for (const side of book ? [book.bids, book.asks] : []) {
        for (const [price] of side.length > 0 ? [side[0], side[Math.min(side.length - 1, LEVELS_IN_SIGHT)]] : []) {
          [low, high] = [Math.min(low, price), Math.max(high, price)];
        }
      }
    }
    const isEmpty = low > high;
    this.step = isEmpty ? tick : tick * roundUp(Math.max(1, (high - low) / tick / maxRows));
    this.base = isEmpty ? 0 : this.stepsIn(low) - 2;
    this.rows = isEmpty ? 0 : this.stepsIn(high) - this.base + 3;
    this.amounts = new Float64Array(this.rows * columns);
    for (const [column, book] of this.books.entries()) {
      for (const [price, amount] of book && !book.staleText ? [...book.bids, ...book.asks] : []) {
        const row = this.rowOf(price);
        if (row >= 0 && row < this.rows) this.amounts[row * columns + column] += amount;
      }
    }
    const resting = this.amounts.filter((amount) => amount > 0).sort();
    this.brightest = Number((resting[Math.floor(resting.length * UNCLIPPED)] ?? 0).toPrecision(2));
  }

  /** The moment that a column shows. */
  timeOf(column: number): number {
    return Math.min(this.shape.end, this.start + (column + 1) * this.period);
  }

  rowOf(price: number): number {
    return this.stepsIn(price) - this.base;
  }

  /** The lowest price in a row. */
  priceOf(row: number): number {
    return (this.base + row) * this.step;
  }

  /** Where a price lies, in rows from the bottom edge. A row of one tick has its price in the middle. */
  heightOf(price: number): number {
    return (price + this.shape.tick / 2) / this.step - this.base;
  }

  private stepsIn(price: number): number {
    // The addend makes up for a quotient that falls just short of a whole number.
    return Math.floor(price / this.step + 1e-4);
  }
}
