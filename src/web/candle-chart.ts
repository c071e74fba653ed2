import { CandlestickSeries, createChart, HistogramSeries, type UTCTimestamp } from "lightweight-charts";
import type { Candle } from "../client/index.js";
import { byId, setText } from "./dom.js";
import type { Notation } from "./numbers.js";
import { faded, type Palette } from "./theme.js";

/** Seconds east of UTC. The chart knows only UTC, so it is given the market's wall clock. */
function utcOffset(timeZone: string): number {
  const name = new Date().toLocaleString("en", { timeZone, timeZoneName: "longOffset" });
  const [, sign = "+", hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(name) ?? [];
  return Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
}

export class CandleChart {
  private readonly chart = createChart(byId("candles"), {
    autoSize: true,
    // The logo needs an inline style sheet, which the page's policy forbids. The footer gives the credit.
    layout: { attributionLogo: false, fontFamily: "Inter, system-ui, sans-serif", fontSize: 11 },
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
  private offset = 0;
  private decimals = -1;
  private pointedAt: unknown;

  constructor() {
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

  reset(notation: Notation, resolution: string): void {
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

  paint(candles: readonly Candle[]): void {
    const before = this.candles;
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

  private redraw(): void {
    this.prices.setData(this.candles.map((candle) => this.priceBar(candle)));
    this.volumes.setData(this.candles.map((candle) => this.volumeBar(candle)));
    this.describeBar();
  }

  private priceBar([time, open, high, low, close]: Candle) {
    return { time: (time + this.offset) as UTCTimestamp, open, high, low, close };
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
    setText(byId("bar"), [...prices, `V ${amount.text(bar[5])}`].join("   "));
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
