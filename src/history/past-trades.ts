import type { TradePage, TradeQuery } from "../market/contracts/history.js";
import { ApiError, quoted } from "../market/errors.js";
import { symbolKey } from "../market/instruments/instrument.js";
import type { Trade } from "../market/tape/trade.js";
import { TradeDeduplicator } from "../market/tape/trade-deduplicator.js";
import type { FileRange, FileReader } from "./file-reader.js";
import type { RecordingIndex } from "./recording-index.js";
import {
  ANY_ROW,
  END_OF_TIME,
  matchRows,
  microseconds,
  rowPattern,
  type TradeRow,
  textInRow,
  tradeOfRow,
  writerOf,
} from "./rows.js";
import type { SymbolFile } from "./symbol-files.js";

// Times are Unix microseconds, except in queries and their pages.

const MINUTE = 60e6;

/** How many of a sender's earlier trades are worth keeping for `unrecorded`, to tell a further equal trade from a repeat. */
export const REMEMBERED_TRADES = 1000;

export const minuteOf = (time: number): number => Math.floor(time / MINUTE) * MINUTE;

/** Some upstreams use an id again, on another day or for each fill of an order, so it never counts alone. */
const fullIdOf = ({ id, time, price, amount }: TradeRow): string | undefined =>
  id ? `${id} ${time} ${price} ${amount}` : undefined;

/** Finds the trades that two writers have both recorded, as two servers that share a folder and a feed do. */
export class RepeatFilter {
  private readonly seen: TradeDeduplicator;
  private readonly streams = new Map<string, object>();

  constructor(capacity = Infinity) {
    this.seen = new TradeDeduplicator(capacity);
  }

  isNew(trade: TradeRow, writer: string): boolean {
    const { time, price, amount } = trade;
    const stream = this.streams.get(writer) ?? {};
    this.streams.set(writer, stream);
    return this.seen.isNew({ id: fullIdOf(trade), time, price, amount }, stream);
  }
}

/** As `RepeatFilter`, in a fraction of the memory, for the trades of one writer. Only those with ids can be repeats. */
class SingleWriterFilter {
  private readonly ids = new Set<string>();

  isNew(trade: TradeRow): boolean {
    const id = fullIdOf(trade);
    return id === undefined || this.ids.size < this.ids.add(id).size;
  }
}

const filterFor = (names: string[]) => (new Set(names.map(writerOf)).size > 1 ? RepeatFilter : SingleWriterFilter);

/** A page starts at a time, after skipping the trades of that very time that were given already. */
function startOf({ from = 0, cursor }: TradeQuery): { time: number; skip: number } {
  if (cursor === undefined) return { time: microseconds(from), skip: 0 };
  const [, time, skip] = /^(\d{1,16})-(\d{1,9})$/.exec(cursor) ?? [];
  if (!time) throw new ApiError("invalid_request", `The cursor must be the "next" of a reply, not ${quoted(cursor)}.`);
  return { time: Number(time), skip: Number(skip) };
}

const tradeOf = ({ price, amount, side, time }: TradeRow): Trade => ({ price, amount, side, time: time / 1e6 });

/** Reads trades by their own times, which need not be in the order in which they came. Each counts once. */
export class PastTrades {
  constructor(
    private readonly index: RecordingIndex,
    private readonly reader: FileReader,
    private readonly filesOf: (symbol: string) => SymbolFile[],
  ) {}

  async page(symbol: string, query: TradeQuery, signal?: AbortSignal): Promise<TradePage> {
    const { limit } = query;
    const { time: from, skip } = startOf(query);
    const to = query.to === undefined ? END_OF_TIME : Math.min(microseconds(query.to), END_OF_TIME);
    const wantsNewest = query.from === undefined && query.cursor === undefined;
    const rows = await this.collect(symbol, [from, to], skip + limit + 1, wantsNewest ? -1 : 1, signal);
    if (wantsNewest) return { symbol, trades: rows.slice(-limit).map(tradeOf) };

    const first = Math.min(skip, rows.filter(({ time }) => time === from).length);
    const trades = rows.slice(first, first + limit).map(tradeOf);
    if (rows.length <= first + limit) return { symbol, trades };
    const { time } = rows[first + limit - 1];
    return { symbol, trades, next: `${time}-${first + limit - rows.findIndex((row) => row.time === time)}` };
  }

  /** The starts of the minutes in which a symbol has trades that are still only in journals. */
  async unfoldedMinutes(symbol: string): Promise<Set<number>> {
    const minutes = new Set<number>();
    for (const { name, tail } of this.filesOf(symbol).filter(({ tail }) => tail.length > 0))
      for await (const piece of this.reader.pieces(name, { start: 0, end: 0, tail }))
        for (const row of matchRows(piece, ANY_ROW)) minutes.add(minuteOf(Number(row[2])));
    return minutes;
  }

  /** Calls `take` for each trade in these minutes. They are given by their starts, for each symbol's key. */
  async inMinutes(minutes: Map<string, Set<number>>, take: (key: string, trade: TradeRow) => void): Promise<void> {
    const files = this.rangesWith(minutes);
    const Filter = filterFor([...files.keys()]);
    const filters = new Map([...minutes.keys()].map((key) => [key, new Filter()]));
    for (const [name, ranges] of files) {
      const writer = writerOf(name);
      for (const [, range] of [...ranges].sort(([a], [b]) => a - b)) {
        for await (const piece of this.reader.pieces(name, range)) {
          for (const row of matchRows(piece, ANY_ROW)) {
            const key = symbolKey(textInRow(row[1]));
            const trade = minutes.get(key)?.has(minuteOf(Number(row[2]))) && tradeOfRow(row);
            if (trade && filters.get(key)?.isNew(trade, writer)) take(key, trade);
          }
        }
      }
    }
  }

  /** Those of the trades that are not recorded yet. `earlier` has what the same sender sent before them. */
  async unrecorded(symbol: string, trades: TradeRow[], earlier: TradeRow[] = []): Promise<TradeRow[]> {
    if (trades.length === 0) return [];
    const times = new Set(trades.map(({ time }) => time));
    const filter = new RepeatFilter();
    await this.inMinutes(new Map([[symbolKey(symbol), new Set([...times].map(minuteOf))]]), (_, trade) => {
      if (times.has(trade.time)) filter.isNew(trade, "recorded");
    });
    for (const trade of earlier) if (times.has(trade.time)) filter.isNew(trade, "sent");
    return trades.filter((trade) => filter.isNew(trade, "sent"));
  }

  /** By file and offset, the ranges that may hold those trades. In older formats one range may hold many symbols'. */
  private rangesWith(minutes: Map<string, Set<number>>): Map<string, Map<number, FileRange>> {
    const found = new Map<string, Map<number, FileRange>>();
    for (const [key, set] of minutes) {
      const starts = [...set].sort((a, b) => a - b);
      const [from, to] = [starts[0], starts[starts.length - 1] + MINUTE];
      for (const file of this.filesOf(key)) {
        const ranges = found.get(file.name) ?? new Map<number, FileRange>();
        const blocks = file.latest >= from && file.earliest < to ? this.index.blocksWith(file, key, from, to) : [];
        for (const block of blocks)
          if (starts.some((start) => block.latest >= start && block.earliest < start + MINUTE))
            ranges.set(block.start, block);
        if (file.tail.length > 0) ranges.set(Infinity, { start: 0, end: 0, tail: file.tail });
        if (ranges.size > 0) found.set(file.name, ranges);
      }
    }
    return found;
  }

  /** At least the `count` oldest trades of the range, or with a direction of -1 the newest. Sorted, oldest first. */
  private async collect(
    symbol: string,
    [from, to]: [number, number],
    count: number,
    direction: 1 | -1,
    signal: AbortSignal | undefined,
  ): Promise<TradeRow[]> {
    const nearestOf = ({ earliest, latest }: { earliest: number; latest: number }) =>
      direction * (direction > 0 ? earliest : latest);
    const files = this.filesOf(symbol);
    const filter = new (filterFor(files.map(({ name }) => name)))();
    let rows: TradeRow[] = [];
    /** Trades beyond this, in the direction of reading, cannot be among those wanted. */
    let bound = Infinity;
    const read = async ({ name, spellings }: SymbolFile, range: FileRange) => {
      const [writer, pattern] = [writerOf(name), rowPattern(spellings)];
      for await (const piece of this.reader.pieces(name, range, signal)) {
        for (const row of matchRows(piece, pattern)) {
          const time = Number(row[2]);
          const trade = time >= from && time < to && direction * time <= bound && tradeOfRow(row);
          if (trade && filter.isNew(trade, writer)) rows.push(trade);
        }
      }
      rows.sort((a, b) => a.time - b.time || a.arrival - b.arrival);
      if (rows.length < count) return;
      bound = direction * rows[direction > 0 ? count - 1 : rows.length - count].time;
      rows = rows.filter(({ time }) => direction * time <= bound);
    };
    for (const file of files) if (file.tail.length > 0) await read(file, { start: 0, end: 0, tail: file.tail });
    const overlapping = files.filter(({ earliest, latest }) => latest >= from && earliest < to);
    for (const file of overlapping.sort((a, b) => nearestOf(a) - nearestOf(b))) {
      if (nearestOf(file) > bound) break;
      for (const block of this.index.blocksWith(file, symbol, from, to).sort((a, b) => nearestOf(a) - nearestOf(b)))
        if (nearestOf(block) <= bound) await read(file, block);
    }
    return rows;
  }
}
