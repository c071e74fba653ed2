import type { Client, Interval, Stream } from "../client/index.js";
import { askForKey } from "./api-key.js";
import type { CandleChart } from "./candle-chart.js";
import type { DepthChart } from "./depth-chart.js";
import { byId, paintSoon, setText } from "./dom.js";
import type { Instrument } from "./instruments.js";
import { Ladder } from "./ladder.js";
import { Column, type Notation } from "./numbers.js";
import { paintQuote } from "./quote-header.js";
import { type Settings, showControls } from "./settings.js";
import { showBookStatus } from "./status.js";
import { Tape } from "./tape.js";

export interface Charts {
  candles: CandleChart;
  depth: DepthChart;
}

/** The panels, following one instrument. */
export class Screen {
  private readonly notation: Notation;
  private readonly tape: Tape;
  private readonly following = new Map<string, { channel: string; stop(): void }>();
  private showStatus = () => {};

  constructor(
    readonly instrument: Instrument,
    private readonly client: Client,
    private readonly charts: Charts,
  ) {
    const { symbol, description, tick_size, lot_size, time_zone, simulated } = instrument;
    this.notation = { price: new Column(tick_size), amount: new Column(lot_size), timeZone: time_zone };
    this.tape = new Tape(this.notation);
    document.title = `${symbol} · depthcast`;
    setText(byId("symbol"), symbol);
    setText(byId("description"), description ?? "");
    byId("simulated").hidden = !simulated;
  }

  /** Subscribes to what these settings ask for, leaving alone the panels that they do not change. */
  show(settings: Settings): void {
    const { client, notation, charts, tape } = this;
    const { symbol, tick_size: tickSize } = this.instrument;
    const depth = Number(settings.depth);
    const grouping = Number(settings.grouping) || "none";
    const books = client.book(symbol, { depth, grouping, interval: settings.interval as Interval });
    const quotes = client.quote(symbol, { interval: "250ms" });
    const offerControls = () => showControls(settings, tickSize ?? Number(`1e-${notation.price.decimals}`));
    this.showStatus = () => showBookStatus(books.current, quotes.current.status);
    offerControls();
    setText(byId("channel"), books.channel);

    this.follow("book", books, () => {
      const ladder = new Ladder(depth, notation);
      let { decimals } = notation.price;
      return {
        hear: ({ trades }) => tape.add(trades),
        paint: (book) => {
          ladder.paint(book);
          charts.depth.paint(book, notation);
          tape.paint();
          this.showStatus();
          if (book.error?.code === "unauthorized") askForKey();
          if (decimals !== notation.price.decimals) offerControls();
          ({ decimals } = notation.price);
        },
      };
    });
    this.follow("quote", quotes, () => ({
      paint: ({ quote }) => {
        paintQuote(quote, notation);
        this.showStatus();
      },
    }));
    this.follow("candles", client.candles(symbol, settings.resolution), () => {
      charts.candles.reset(notation, settings.resolution);
      return { paint: ({ candles }) => charts.candles.paint(candles) };
    });
  }

  stop(): void {
    for (const { stop } of this.following.values()) stop();
    this.following.clear();
  }

  /** Connects a panel to a stream. `hear` gets every state; `paint` gets only the latest, once a frame. */
  private follow<State>(name: string, stream: Stream<State>, createPanel: () => Panel<State>): void {
    if (this.following.get(name)?.channel === stream.channel) return;
    this.following.get(name)?.stop();
    const panel = createPanel();
    const paint = () => this.following.get(name) === entry && panel.paint(stream.current);
    const stop = stream.subscribe((state) => {
      panel.hear?.(state);
      paintSoon(paint);
    });
    const entry = { channel: stream.channel, stop };
    this.following.set(name, entry);
    paintSoon(paint);
  }
}

interface Panel<State> {
  hear?(state: State): void;
  paint(state: State): void;
}
