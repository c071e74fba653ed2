import { styleText } from "node:util";
import { decimalsOf, plus } from "../market/decimal.js";
import { printable } from "../runtime/log.js";

type Change = [price: number, old: number, now: number];
type Level = [price: number, amount: number];

export interface BookFrame {
  notification: {
    trades: [price: number, amount: number, side: string | null, time: number][];
    bid_changes: Change[];
    ask_changes: Change[];
    total_bid_amount: number;
    total_ask_amount: number;
  };
  snapshot?: boolean;
  stale?: boolean;
}

const BAR_WIDTH = 24;
/** The title, the column heads, the spread, the totals and the last trade, with gaps. */
const OTHER_LINES = 8;

/** A client's book, drawn as text with asks over bids. */
export class Ladder {
  state = "connecting";
  private readonly bids = new Map<number, number>();
  private readonly asks = new Map<number, number>();
  private totals = "";
  private lastTrade = "";

  constructor(
    private readonly title: string,
    private readonly coloured: boolean,
  ) {}

  apply({ notification, snapshot, stale }: BookFrame): void {
    for (const [levels, changes] of [
      [this.bids, notification.bid_changes],
      [this.asks, notification.ask_changes],
    ] as const) {
      if (snapshot) levels.clear();
      for (const [price, , amount] of changes) {
        if (amount === 0) levels.delete(price);
        else levels.set(price, amount);
      }
    }
    const trade = notification.trades.at(-1);
    if (trade) this.lastTrade = `last trade  ${trade[2] ?? ""} ${trade[1]} at ${trade[0]}`;
    this.totals = `total bids ${notification.total_bid_amount}   total asks ${notification.total_ask_amount}`;
    this.state = stale ? "STALE" : "live";
  }

  lines(height: number): string[] {
    const count = Math.max(1, Math.floor((height - OTHER_LINES) / 2));
    const bids = [...this.bids].sort(([a], [b]) => b - a).slice(0, count);
    const asks = [...this.asks].sort(([a], [b]) => a - b).slice(0, count);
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
      `${printable(this.title)}  ${this.paint(this.state === "live" ? "green" : "yellow", this.state)}`,
      "",
      `${"price".padStart(16)} ${"amount".padStart(16)}`,
      ...asks.map(row("red")).reverse(),
      spread.padStart(16),
      ...bids.map(row("green")),
      "",
      printable(this.totals),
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
