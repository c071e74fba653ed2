import { CandlestickSeries, createChart, HistogramSeries, type UTCTimestamp } from "lightweight-charts";
import type { Candle, CandleHistory, CandlesState, StreamError } from "../client/index.js";
import { FONT_FAMILY } from "./canvas.js";
import { byId, setText } from "./dom.js";
import { type Notation, utcOffset } from "./numbers.js";
import { faded, type Palette } from "./theme.js";

/** Older bars are asked for when the left edge is this near the oldest. */
const MARGIN_BARS = 20;

/** Gives the bars before this time, or the newest. */
type LoadOlder = (before: number | undefined) => Promise<CandleHistory>;

export class CandleChart {
  private readonly chart = createChart(byId("candles"), {
    autoSize: true,
    // The logo needs an inline style sheet, which the page's policy forbids. The footer gives the credit.
    layout: { attributionLogo: false, fontFamily: FONT_FAMILY, fontSize: 11 },
    timeScale: { rightOffset: 4, barSpacing: 8 },
    handleScroll: { vertTouchDrag: false },
    crosshair: { mode: 0 },
  });
  private readonly prices = this.chart.addSeries(CandlestickSeries, { borderVisible: false });
  private readonly volumes = this.chart.addSeries(HistogramSeries, {
    priceScaleId: "volume",
    priceLineVisible: false,
    lastValueVisible: false,
  });
  private candles: readonly Candle[] = [];
  private notation: Notation | undefined;
  private palette: Palette | undefined;
  /** The chart knows only UTC, so it is given the market's wall clock, which is this many seconds ahead. */
  private offset = 0;
  private partial = new Set<number>();
  /** The source of older bars for the instrument and resolution shown. */
  private older: { load: LoadOlder; state: "ready" | "loading" | "exhausted"; hasLoaded: boolean } | undefined;
  private hasSnapshot = false;
  private decimals = -1;
  private pointedAt: unknown;

  constructor(onPick: (time: number) => void) {
    this.chart.subscribeClick(({ time }) => typeof time === "number" && onPick(time - this.offset));
    this.chart.timeScale().subscribeVisibleLogicalRangeChange(() => void this.loadOlder());
    this.prices.priceScale().applyOptions({ scaleMargins: { top: 0.08, bottom: 0.24 } });
    this.volumes.priceScale().applyOptions({ scaleMargins: { top: 0.82, bottom: 0 } });
    this.chart.subscribeCrosshairMove(({ time }) => {
      this.pointedAt = time;
      this.describeBar();
    });
  }

  colour(palette: Palette): void {
    const { panel, line, muted, up, down } = palette;
    const gridLine = { color: faded(line, 0.6) };
    this.palette = palette;
    this.chart.applyOptions({
      layout: { background: { color: panel }, textColor: muted },
      grid: { vertLines: gridLine, horzLines: gridLine },
      timeScale: { borderColor: line },
      rightPriceScale: { borderColor: line },
    });
    this.prices.applyOptions({ upColor: up, wickUpColor: up, downColor: down, wickDownColor: down });
    this.redraw();
  }

  reset(notation: Notation, resolution: string, load: LoadOlder): void {
    this.older = { load, state: "ready", hasLoaded: false };
    this.hasSnapshot = false;
    this.partial.clear();
    this.notation = notation;
    this.offset = utcOffset(notation.timeZone);
    this.candles = [];
    this.decimals = -1;
    this.chart
      .timeScale()
      .applyOptions({ timeVisible: /[smh]$/.test(resolution), secondsVisible: /s$/.test(resolution) });
    this.chart.priceScale("right").setAutoScale(true);
    setText(byId("zone"), notation.timeZone);
    this.redraw();
  }

  paint({ candles: live, partial = [], source }: CandlesState): void {
    const before = this.candles;
    const first = live[0]?.[0] ?? Infinity;
    const candles = this.older?.hasLoaded ? [...before.filter(([time]) => time < first), ...live] : live;
    this.partial = new Set([...[...this.partial].filter((time) => time < first), ...partial]);
    if (!this.hasSnapshot) queueMicrotask(() => void this.loadOlder());
    this.hasSnapshot = source !== null;
    const kept = before.length - 1;
    this.candles = candles;
    // The library can amend only its last bar in place.
    if (kept < 0 || before.some((bar, at) => (at < kept ? bar !== candles[at] : bar[0] !== candles[at]?.[0]))) {
      this.redraw();
      return;
    }
    for (const candle of candles.slice(kept)) {
      this.prices.update(this.priceBar(candle));
      this.volumes.update(this.volumeBar(candle));
    }
    this.describeBar();
  }

  private async loadOlder(): Promise<void> {
    const { older } = this;
    const leftEdge = this.chart.timeScale().getVisibleLogicalRange()?.from ?? 0;
    if (older?.state !== "ready" || !this.hasSnapshot || leftEdge > MARGIN_BARS) return;
    older.state = "loading";
    try {
      const { candles, partial } = await older.load(this.candles[0]?.[0]);
      if (older !== this.older) return;
      const fresh = candles.filter(([time]) => time < (this.candles[0]?.[0] ?? Infinity));
      older.state = fresh.length > 0 ? "ready" : "exhausted";
      if (fresh.length === 0) return;
      older.hasLoaded = true;
      for (const time of partial) this.partial.add(time);
      this.candles = [...fresh, ...this.candles];
      this.redraw();
    } catch (error) {
      // After a temporary error, it tries again at the next scroll.
      older.state = ["disconnected", "limit_exceeded"].includes((error as StreamError).code) ? "ready" : "exhausted";
    }
  }

  private redraw(): void {
    this.prices.setData(this.candles.map((candle) => this.priceBar(candle)));
    this.volumes.setData(this.candles.map((candle) => this.volumeBar(candle)));
    this.describeBar();
  }

  private priceBar([time, open, high, low, close]: Candle) {
    const bar = { time: (time + this.offset) as UTCTimestamp, open, high, low, close };
    if (!this.partial.has(time)) return bar;
    const color = faded(this.palette?.[close < open ? "down" : "up"] ?? "", 0.4);
    return { ...bar, color, wickColor: color };
  }

  private volumeBar([time, open, , , close, value]: Candle) {
    const color = faded(this.palette?.[close < open ? "down" : "up"] ?? "", 0.35);
    return { time: (time + this.offset) as UTCTimestamp, value, color };
  }

  private describeBar(): void {
    const bar = this.candles.find(([time]) => time + this.offset === this.pointedAt) ?? this.candles.at(-1);
    if (!bar || !this.notation) {
      setText(byId("bar"), "No trades yet");
      return;
    }
    const { price, amount } = this.notation;
    price.fit(bar[4]);
    const prices = [..."OHLC"].map((letter, index) => `${letter} ${price.text(bar[index + 1])}`);
    const caveat = this.partial.has(bar[0]) ? ["Seen in part"] : [];
    setText(byId("bar"), [...caveat, ...prices, `V ${amount.text(bar[5])}`].join("   "));
    if (this.decimals === price.decimals) return;
    this.decimals = price.decimals;
    const formatter = (value: number) => price.text(value);
    const minMove = Number(`1e-${price.decimals}`);
    // The library may put a grid line between two steps, where a rounded label would be wrong.
    const isOnStep = (value: number) => Math.abs(value / minMove - Math.round(value / minMove)) < 0.01;
    const tickmarksFormatter = (values: number[]) => values.map((value) => (isOnStep(value) ? formatter(value) : ""));
    this.prices.applyOptions({ priceFormat: { type: "custom", formatter, tickmarksFormatter, minMove } });
  }
}
