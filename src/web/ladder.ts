import type { BookState, Level } from "../client/index.js";
import { byId, element, setText } from "./dom.js";
import { DecimalFormat, NO_VALUE, type Notation } from "./numbers.js";

const FLASH: [Keyframe[], KeyframeAnimationOptions] = [[{ opacity: 0.32 }, { opacity: 0 }], { duration: 400 }];
/** As in the style sheet. */
const ROW_PIXELS = 21;
/** Rewriting hundreds of rows costs frames, so those out of sight wait for a pause this long, or for a scroll. */
const PAUSE_MS = 300;
const prefersReducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** A live book or a past one. */
export type Book = Pick<BookState, "bids" | "asks" | "totalBidAmount" | "totalAskAmount" | "sourceDepth">;

/** Rows of one side, counted from the best. */
type Span = [first: number, end: number];

const sumOf = (levels: readonly Level[]): number => levels.reduce((sum, [, amount]) => sum + amount, 0);

class Row {
  private readonly cells = [element("span"), element("span"), element("span")];
  private readonly bar = element("i", "bar");
  private readonly glow = element("i");
  readonly node = element("div", "row", ...this.cells, this.bar, this.glow);
  /** What the cells show, as numbers: comparing these is far cheaper than formatting. */
  private readonly shown: (number | undefined)[] = [];
  private decimals = 0;
  private share = 0;
  private flashing: Animation | undefined;

  show(level: Level | undefined, cumulative: number, share: number, { price, amount }: Notation): void {
    const haveDecimalsChanged = this.decimals !== price.decimals + amount.decimals;
    this.decimals = price.decimals + amount.decimals;
    for (let column = 0; column < 3; column++) {
      const value = level && (level[column] ?? cumulative);
      if (value === this.shown[column] && !haveDecimalsChanged) continue;
      this.shown[column] = value;
      this.cells[column].textContent = value === undefined ? "" : (column === 0 ? price : amount).text(value);
    }
    const rounded = level ? Math.round(share * 400) / 400 : 0;
    if (rounded !== this.share) this.bar.style.transform = `scaleX(${rounded})`;
    this.share = rounded;
  }

  flash(): void {
    this.flashing ??= this.glow.animate(...FLASH);
    this.flashing.currentTime = 0;
    this.flashing.play();
  }
}

/** A fixed set of rows, best first, so that nothing moves when levels come and go. */
class LadderSide {
  private readonly rows: Row[];
  private painted: Map<number, number> | undefined;

  constructor(id: "bids" | "asks", depth: number) {
    this.rows = Array.from({ length: depth }, () => new Row());
    const nodes = this.rows.map(({ node }) => node);
    byId(id).replaceChildren(...(id === "asks" ? nodes.reverse() : nodes));
  }

  paint(levels: readonly Level[], [first, end]: Span, fullBar: number, notation: Notation): void {
    const before = prefersReducedMotion.matches ? undefined : this.painted;
    let cumulative = sumOf(levels.slice(0, first));
    for (let index = first; index < Math.min(end, this.rows.length); index++) {
      const level: Level | undefined = levels[index];
      cumulative += level?.[1] ?? 0;
      this.rows[index].show(level, cumulative, Math.min(1, cumulative / fullBar), notation);
      if (before && level && before.get(level[0]) !== level[1]) this.rows[index].flash();
    }
    this.painted = levels.length > 0 ? new Map(levels) : undefined;
  }
}

export class Ladder {
  private readonly bids: LadderSide;
  private readonly asks: LadderSide;
  private readonly mid = new DecimalFormat();
  private book: Book | undefined;
  private pause: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly depth: number,
    private readonly notation: Notation,
  ) {
    this.bids = new LadderSide("bids", depth);
    this.asks = new LadderSide("asks", depth);
    centreLadder();
    byId("ladder").onscroll = () => this.book && this.paint(this.book);
  }

  paint(book: Book): void {
    const { bids, asks, totalBidAmount, totalAskAmount, sourceDepth } = book;
    this.book = book;
    const { price, amount } = this.notation;
    for (const level of [...bids, ...asks]) {
      price.fit(level[0]);
      amount.fit(level[1]);
    }
    const [bidSpan, askSpan] = spansInSight();
    const fullBar = Math.max(sumOf(bids.slice(0, bidSpan[1])), sumOf(asks.slice(0, askSpan[1])));
    const paintRows = (whole?: Span) => {
      this.bids.paint(bids, whole ?? bidSpan, fullBar, this.notation);
      this.asks.paint(asks, whole ?? askSpan, fullBar, this.notation);
    };
    paintRows();
    clearTimeout(this.pause);
    this.pause = setTimeout(() => paintRows([0, this.depth]), PAUSE_MS);

    const hasBoth = bids.length > 0 && asks.length > 0;
    const spread = hasBoth ? asks[0][0] - bids[0][0] : 0;
    this.mid.fit(Number(`5e-${price.decimals + 1}`));
    setText(byId("mid"), hasBoth ? this.mid.text(bids[0][0] + spread / 2) : NO_VALUE);
    setText(byId("spread"), hasBoth ? `${price.text(spread)}${spread > 0 ? "" : " (crossed)"}` : NO_VALUE);
    setText(byId("limit"), sourceDepth && sourceDepth < this.depth ? `Feed: ${sourceDepth} levels` : "");
    setText(byId("bid-total"), amount.text(totalBidAmount));
    setText(byId("ask-total"), amount.text(totalAskAmount));
    byId("balance").style.transform = `scaleX(${fullBar ? totalBidAmount / (totalBidAmount + totalAskAmount) : 0.5})`;
  }
}

function spansInSight(): [bids: Span, asks: Span] {
  const { scrollTop, scrollHeight, clientHeight } = byId("ladder");
  const [top, bottom] = [scrollTop, scrollTop + clientHeight].map((edge) => (edge - scrollHeight / 2) / ROW_PIXELS);
  const span = (from: number, to: number): Span => [Math.max(0, Math.floor(from) - 2), Math.max(0, Math.ceil(to))];
  return [span(top, bottom), span(-bottom, -top)];
}

export function centreLadder(): void {
  const ladder = byId("ladder");
  ladder.scrollTop = (ladder.scrollHeight - ladder.clientHeight) / 2;
}
