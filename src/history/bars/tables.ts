import type { Print, SeenBars } from "../../market/contracts/bar-archive.js";
import type { TradingHours } from "../../market/instruments/instrument.js";
import {
  type BarRange,
  combine,
  MAX_BARS,
  movedTo,
  sum,
  type TimedBar,
  within,
} from "../../market/tape/candles/bar.js";
import { isStored, RESOLUTIONS, type Resolution } from "../../market/tape/candles/resolutions.js";
import { type Span, unite } from "../../market/tape/candles/time-spans.js";
import type { Schema, Store } from "../store.js";
import { advance, emptyWatermark, type Watermark } from "./watermark.js";

export const BARS_SCHEMA: Schema = {
  name: "bars",
  version: 1,
  tables: `
    CREATE TABLE IF NOT EXISTS heads (symbol TEXT PRIMARY KEY, head TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS bars (
      symbol TEXT, resolution TEXT, start INTEGER, bar TEXT NOT NULL, PRIMARY KEY (symbol, resolution, start)
    ) WITHOUT ROWID;
    -- When every trade was seen. "run" names the recorded run that was read, or is empty for what was seen live.
    CREATE TABLE IF NOT EXISTS spans (
      symbol TEXT, run TEXT, since REAL, until REAL NOT NULL, PRIMARY KEY (symbol, run, since)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS spans_by_end ON spans (symbol, until);
    -- Runs of the server that stored bars as they recorded. Their files need no reading.
    CREATE TABLE IF NOT EXISTS runs (process INTEGER, since REAL, until REAL NOT NULL, PRIMARY KEY (process, since));
    -- How far each other file has been read: its messages, and its size on reaching the end.
    CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, messages INTEGER NOT NULL, size INTEGER);`,
};

const KEPT = RESOLUTIONS.filter(isStored);
/** A head with more minutes or spans than this has them filed. */
const MAX_UNFILED = 3;
/** No bar is longer, in seconds. */
const LONGEST_BAR = 31 * 86_400;

/**
 * An instrument's latest changes. Each second only this one row is written. Every few minutes its minutes are filed,
 * that is, added to the rows of every resolution.
 */
export interface Head {
  /** The id of the writer that last advanced `counted`. */
  writer: string;
  counted: Watermark;
  minutes: TimedBar[];
  spans: Span[];
  /** What the filed bars are aligned to. */
  hours?: TradingHours;
}

export function addPrint({ minutes, counted }: Head, print: Print): void {
  const { price, amount, time } = print;
  const start = Math.floor(time / 60) * 60;
  const bar = movedTo(start, [time, price, price, price, price, amount, 0, 0]);
  const index = minutes.findLastIndex((minute) => minute[0] === start);
  if (index < 0) minutes.push(bar);
  else minutes[index] = sum(minutes[index], bar);
  advance(counted, print);
}

const asBars = (minutes: TimedBar[], { barStart }: Resolution, hours: TradingHours | undefined): TimedBar[] =>
  minutes.map((minute) => movedTo(barStart(minute[0], hours), minute));

const parsed = (rows: { bar: string }[]): TimedBar[] => rows.map(({ bar }) => JSON.parse(bar));

/** Reads and writes the stored bars. Rows travel in batches of JSON, as each call of the driver is costly. */
export class BarTables {
  constructor(readonly store: Store) {}

  /** One for each symbol, which is empty if nothing is stored. */
  heads(symbols: string[]): Head[] {
    const sql = "SELECT head FROM json_each(?) AS asked LEFT JOIN heads ON symbol = asked.value ORDER BY asked.key";
    return this.store
      .all<{ head: string | null }>(sql, JSON.stringify(symbols))
      .map(({ head }) => (head ? JSON.parse(head) : { writer: "", counted: emptyWatermark(), minutes: [], spans: [] }));
  }

  /** Call it within the transaction that read the heads. */
  putHeads(heads: [symbol: string, head: Head][]): void {
    for (const [symbol, head] of heads)
      if (Math.max(head.minutes.length, head.spans.length) > MAX_UNFILED) this.file(symbol, head);
    const sql = "INSERT OR REPLACE INTO heads SELECT value ->> 0, value -> 1 FROM json_each(?)";
    this.store.run(sql, JSON.stringify(heads));
  }

  /** Bars rebuilt while no source listed the instrument are aligned to UTC. This aligns them once its hours are known. */
  align(symbol: string, head: Head, hours: TradingHours | undefined): void {
    if (head.hours || !hours) return;
    head.hours = hours;
    const minutes = parsed(this.store.all("SELECT bar FROM bars WHERE symbol = ? AND resolution = '1m'", symbol));
    if (minutes.length === 0) return;
    this.store.run("DELETE FROM bars WHERE symbol = ?", symbol);
    head.minutes = [...minutes, ...head.minutes];
    this.file(symbol, head);
  }

  read(symbol: string, head: Head, resolution: Resolution, range: BarRange): SeenBars {
    const { from, to = Infinity, limit = MAX_BARS } = range;
    const sql = `SELECT json_group_array(json(bar)) AS bars FROM (
      SELECT bar FROM bars WHERE symbol = ? AND resolution = ? AND start >= ? AND start < ?
      ORDER BY start ${from === undefined ? "DESC" : "ASC"} LIMIT CAST(? AS INTEGER))`;
    const [filed] = this.store.all<{ bars: string }>(sql, symbol, resolution.name, from ?? 0, finite(to), limit);
    const unfiled = asBars(head.minutes, resolution, head.hours);
    const bars = within(combine([...JSON.parse(filed.bars), ...unfiled], sum), range);
    const last = bars.at(-1);
    return { bars, seen: last ? this.seen(symbol, head, [bars[0][0], last[0] + LONGEST_BAR]) : [] };
  }

  /** The spans that touch this one, but for those that were read from the run `except`. */
  seen(symbol: string, head: Head, [from, to]: Span, except: string | null = null): Span[] {
    const sql = "SELECT since, until FROM spans WHERE symbol = ? AND until >= ? AND since <= ? AND run IS NOT ?";
    const rows = this.store.all<{ since: number; until: number }>(sql, symbol, from, to, except);
    return unite([...rows.map(({ since, until }): Span => [since, until]), ...head.spans]);
  }

  putSpan(symbol: string, [from, to]: Span, run = ""): void {
    const sql = "INSERT INTO spans VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET until = max(until, excluded.until)";
    this.store.run(sql, symbol, run, from, to);
  }

  private file(symbol: string, head: Head): void {
    const minutes = head.minutes.splice(0);
    const added = KEPT.flatMap((resolution) =>
      combine(asBars(minutes, resolution, head.hours), sum).map((bar) => ({ name: resolution.name, bar })),
    );
    const filed = this.store.all<{ bar: string | null }>(
      `SELECT bar FROM json_each(?) AS asked
       LEFT JOIN bars ON symbol = ? AND resolution = asked.value ->> 0 AND start = asked.value ->> 1 ORDER BY asked.key`,
      JSON.stringify(added.map(({ name, bar }) => [name, bar[0]])),
      symbol,
    );
    const rows = added.map(({ name, bar }, index) => {
      const known = filed[index].bar;
      return [name, bar[0], known ? sum(JSON.parse(known), bar) : bar];
    });
    const sql = "INSERT OR REPLACE INTO bars SELECT ?, value ->> 0, value ->> 1, value -> 2 FROM json_each(?)";
    this.store.run(sql, symbol, JSON.stringify(rows));
    for (const span of head.spans.splice(0, head.spans.length - 1)) this.putSpan(symbol, span);
  }
}

const finite = (time: number): number => Math.min(time, Number.MAX_VALUE);
