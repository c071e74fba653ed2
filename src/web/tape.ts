import type { ClientWithHistory, Moment, Trade } from "../client/index.js";
import { byId, element } from "./dom.js";
import type { Notation } from "./numbers.js";

const ROWS = 60;

/** The latest trades, newest first. */
export class Tape {
  private trades: readonly Trade[] = [];
  private painted = this.trades;
  /** Trades from history that the live stream may yet bring again, as text. */
  private filled: string[] = [];
  private hasFetched = false;
  private readonly clock: Intl.DateTimeFormat;

  constructor(private readonly notation: Notation) {
    this.clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: notation.timeZone });
    byId("tape").replaceChildren();
  }

  add(trades: readonly Trade[]): void {
    const fresh = trades.slice(-ROWS).filter((trade) => !this.wasFilled(trade));
    if (fresh.length > 0) this.trades = [...fresh.reverse(), ...this.trades].slice(0, ROWS);
  }

  /** Fetches, once, the trades before `to` or before now. They may overlap those of the live stream. */
  async fill(
    client: ClientWithHistory,
    symbol: string,
    to: Moment | undefined,
    isWanted: () => boolean,
  ): Promise<void> {
    if (this.hasFetched) return;
    this.hasFetched = true;
    // If the request fails, the tape just starts empty.
    const page = await client.trades(symbol, { limit: ROWS, ...(to !== undefined && { to }) }).catch(() => undefined);
    if (!page || !isWanted()) return;
    const { trades } = page;
    this.filled = trades.map(String);
    const others = this.trades.filter((trade) => !this.wasFilled(trade));
    this.trades = [...others, ...[...trades].reverse()].sort((a, b) => b[3] - a[3]).slice(0, ROWS);
    this.painted = [];
    this.paint();
  }

  private wasFilled(trade: Trade): boolean {
    const at = this.filled.indexOf(String(trade));
    if (at >= 0) this.filled.splice(at, 1);
    return at >= 0;
  }

  paint(): void {
    if (this.trades === this.painted) return;
    const { price, amount } = this.notation;
    const decimals = price.decimals + amount.decimals;
    for (const trade of this.trades) {
      price.fit(trade[0]);
      amount.fit(trade[1]);
    }
    const tape = byId("tape");
    const known = decimals === price.decimals + amount.decimals ? this.trades.indexOf(this.painted[0]) : -1;
    if (known < 0) tape.replaceChildren(...this.trades.map((trade) => this.row(trade)));
    else tape.prepend(...this.trades.slice(0, known).map((trade) => this.row(trade)));
    while (tape.childElementCount > ROWS) tape.lastElementChild?.remove();
    this.painted = this.trades;
  }

  private row([price, amount, side, time]: Trade): HTMLElement {
    const texts = [this.notation.price.text(price), this.notation.amount.text(amount), this.clock.format(time * 1000)];
    const row = element("div", `row ${side ?? ""}`, ...texts.map((text) => element("span", "", text)));
    if (side) row.title = side;
    return row;
  }
}
