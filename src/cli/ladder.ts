import { styleText } from "node:util";
import { BOOK } from "../client/models.js";
import { describeStaleReason } from "../client/stale-reasons.js";
import type { BookState, Level } from "../client/types.js";
import { decimalsOf, plus } from "../market/decimal.js";
import { printable } from "../runtime/log.js";

const BAR_WIDTH = 24;
/** How many lines are not levels: the title, column heads, spread, totals, last trade and gaps. */
const OTHER_LINES = 8;

/** A client's book, drawn as text with asks over bids. */
export class Ladder {
  /** Why the source is down, as a sentence. */
  sourceFault = "";
  private book = BOOK.empty;
  private lastTrade = "";

  constructor(
    private readonly title: string,
    private readonly coloured: boolean,
  ) {}

  show(book: BookState): void {
    this.book = book;
    const trade = book.trades.at(-1);
    if (trade) this.lastTrade = `last trade  ${trade[2] ?? ""} ${trade[1]} at ${trade[0]}`;
  }

  lines(height: number): string[] {
    const { book } = this;
    const count = Math.max(1, Math.floor((height - OTHER_LINES) / 2));
    const [bids, asks] = [book.bids.slice(0, count), book.asks.slice(0, count)];
    const state =
      book.status === "live" ? this.paint("green", "live") : this.paint("yellow", book.status.toUpperCase());
    const levels = [...bids, ...asks];
    const [price, amount] = [0, 1].map((column) => aligner(levels.map((level) => level[column])));
    const largest = Math.max(...levels.map((level) => level[1]));
    const row = (colour: "green" | "red") => (level: Level) =>
      this.paint(
        colour,
        `${price(level[0])} ${amount(level[1])}  ${"█".repeat(Math.ceil((level[1] / largest) * BAR_WIDTH))}`,
      );
    const spread = bids.length > 0 && asks.length > 0 ? `spread ${plus(asks[0][0], bids[0][0], -1)}` : "no spread";
    return [
      `${printable(this.title)}  ${state}${book.source ? `  from ${printable(book.source)}` : ""}`,
      book.status === "stale"
        ? this.paint("yellow", `${describeStaleReason(book.staleReason)} ${printable(this.sourceFault)}`.trim())
        : "",
      `${"price".padStart(16)} ${"amount".padStart(16)}`,
      ...asks.map(row("red")).reverse(),
      spread.padStart(16),
      ...bids.map(row("green")),
      "",
      `total bids ${book.totalBidAmount}   total asks ${book.totalAskAmount}`,
      printable(this.lastTrade),
    ];
  }

  private paint(colour: "green" | "red" | "yellow", text: string): string {
    return this.coloured ? styleText(colour, text) : text;
  }
}

function aligner(values: number[]): (value: number) => string {
  const decimals = Math.max(0, ...values.map((value) => decimalsOf(value)));
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: Math.min(decimals, 20), useGrouping: false });
  return (value) => format.format(value).padStart(16);
}
