import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { krakenV1Symbol, prefixFor, type TardisName, tardisName } from "../../formats/tardis/exchanges.js";
import { BOOKS, hashOf, OWN_EXCHANGE, partsOfName, slugOf, TRADES } from "../../formats/tardis/own-recordings.js";
import { BID } from "../../market/book/levels.js";
import { prefixOf, withoutPrefix } from "../../market/instruments/venue-prefix.js";
import { nextTurn } from "../../runtime/work.js";
import type { RecordingFolder } from "../recording-folder.js";
import { microseconds } from "../rows.js";
import type { Stretch } from "../timeline.js";
import { BookChanges } from "./book-changes.js";
import { type Cell, type Columns, CsvWriter, ParquetTableWriter, type TableWriter } from "./tables.js";
import { tradesByArrival } from "./trade-rows.js";

/** How many sampled books are read together. */
const SAMPLES_AT_ONCE = 1000;
const TIMES: Columns = { timestamp: "time", local_timestamp: "time" };
const LEVEL: Columns = { side: "text", price: "decimal", amount: "decimal" };

export interface ExportOptions {
  folder: string;
  symbols: string[];
  /** What arrived from `from` until before `to`, in Unix seconds. */
  from?: number | undefined;
  to?: number | undefined;
  format: "tardis" | "parquet";
  out: string;
  /** The exchange id, for a recording that does not know it. */
  exchange?: string | undefined;
  /** If given, the book is written as this many levels a side at each multiple of so many microseconds. */
  sampling?: { every: number; depth: number } | undefined;
  /** Stops the export. The symbols that were finished stay, and nothing of the others does. */
  signal: AbortSignal;
  /** `time` is in Unix seconds. */
  onProgress(progress: { fraction: number; time: number; rows: number }): void;
}

/** Writes one symbol's books, trades and outages. Times are Unix microseconds. */
export class SymbolExport {
  rows = 0;
  private readonly name: TardisName;
  private readonly from: number;
  private readonly to: number;
  private readonly drafts: { name: string; table: TableWriter }[] = [];

  constructor(
    private readonly folder: RecordingFolder,
    private readonly symbol: string,
    private readonly options: ExportOptions,
  ) {
    const { since = 0, until = 0 } = folder.spanOf(symbol) ?? {};
    this.from = Math.max(since, microseconds(options.from ?? 0));
    this.to = Math.min(until + 1, microseconds(options.to ?? Infinity));
    const [first, last] = [since, until].map((time) => new Date(time / 1000).toISOString());
    if (this.from >= this.to) throw new Error(`${symbol} is kept from ${first} to ${last}, and not in that range.`);
    this.name = this.tardisName();
  }

  /** `report` is given the share that is done, and the time that has been reached. */
  async run(report: (fraction: number, time: number) => void): Promise<string[]> {
    const { from, to, options, drafts } = this;
    const timeline = this.folder.timeline(this.symbol, from, to - 1);
    const books = options.sampling ? this.samples(timeline, options.sampling) : this.changes(timeline);
    try {
      // Books are most of the rows.
      for await (const time of books) report((0.9 * (time - from)) / (to - from), time);
      for await (const time of this.trades()) report(0.9 + (0.1 * (time - from)) / (to - from), time);
      await this.outages(timeline);
      for (const { table } of drafts) await table.finish();
      options.signal.throwIfAborted();
      for (const { name } of drafts) await rename(this.draftPath(name), join(options.out, name));
      return drafts.map(({ name }) => join(options.out, name));
    } catch (error) {
      for (const { name, table } of drafts) await table.abort().then(() => rm(this.draftPath(name), { force: true }));
      throw error;
    }
  }

  private async *changes(timeline: Stretch[]): AsyncGenerator<number> {
    const table = await this.open(BOOKS, { ...TIMES, is_snapshot: "boolean", ...LEVEL });
    const changes = new BookChanges(this.folder, ({ sourceTime, time, isSnapshot, side, price, amount }) =>
      this.add(table, [sourceTime, time, isSnapshot, side === BID ? "bid" : "ask", price, amount]),
    );
    for await (const time of changes.run(timeline, this.options.signal)) {
      await table.drain();
      yield time;
    }
  }

  private async *samples(
    timeline: Stretch[],
    { every, depth }: { every: number; depth: number },
  ): AsyncGenerator<number> {
    const levels = Array.from({ length: depth }, (_, level) => level);
    const names = levels.flatMap((at) =>
      ["asks", "bids"].flatMap((side) => [`${side}[${at}].price`, `${side}[${at}].amount`]),
    );
    const columns: Columns = Object.fromEntries(names.map((name) => [name, "decimal"]));
    const table = await this.open(`book_snapshot_${depth}`, {
      ...TIMES,
      ...columns,
      stale: "boolean",
      stale_reason: "text",
    });
    for (let start = Math.ceil(this.from / every) * every; start < this.to; start += SAMPLES_AT_ONCE * every) {
      const count = Math.min(SAMPLES_AT_ONCE, Math.ceil((this.to - start) / every));
      const times = Array.from({ length: count }, (_, at) => start + at * every);
      for await (const book of this.folder.books.at(timeline, times, false, this.options.signal)) {
        const sides = [book.asks.top(depth), book.bids.top(depth)];
        const cells = levels.flatMap((at) => sides.flatMap((side) => [side[at]?.[0] ?? null, side[at]?.[1] ?? null]));
        const [sourceTime, time] = [book.sourceTime ?? book.time, book.time].map(microseconds);
        this.add(table, [sourceTime, time, ...cells, book.staleReason !== undefined, book.staleReason ?? null]);
        await table.drain();
      }
      // A long gap needs no reading, and would otherwise keep a signal from being handled.
      await nextTurn();
      yield start;
    }
  }

  private async *trades(): AsyncGenerator<number> {
    const table = await this.open(TRADES, { ...TIMES, id: "text", ...LEVEL });
    for await (const batch of tradesByArrival(this.folder, this.symbol, [this.from, this.to], this.options.signal)) {
      for (const { time, arrival, id, side, price, amount } of batch)
        this.add(table, [time, arrival, id || null, side ?? "unknown", price, amount]);
      await table.drain();
      if (batch.length > 0) yield batch[0].arrival;
    }
  }

  private async outages(timeline: Stretch[]): Promise<void> {
    const table = await this.open("outages", { stale_from: "time", stale_until: "time", stale_reason: "text" });
    for (let at = 0; at < timeline.length; at++) {
      const { from, staleReason } = timeline[at];
      while (timeline[at + 1] && timeline[at + 1].staleReason === staleReason) at++;
      // Neither the time before the book's first snapshot nor the mark of its end is an outage.
      const isEdge = staleReason === "not_recorded" && (from === this.from || from >= this.to - 1);
      if (staleReason && !isEdge) this.add(table, [from, timeline[at].to, staleReason]);
      await table.drain();
    }
  }

  private add(table: TableWriter, cells: Cell[]): void {
    this.rows++;
    table.add([this.name.exchange, this.name.symbol, ...cells]);
  }

  /** Names the file as Tardis does, by its first day. */
  private async open(type: string, own: Columns): Promise<TableWriter> {
    const { exchange, symbol } = this.name;
    // A hash is added wherever two symbols of one exchange could otherwise share a name.
    const isPlain = (exchange === "kraken" ? /^[\w/]{1,40}$/ : /^[\w-]{1,40}$/).test(symbol);
    const day = new Date(this.from / 1000).toISOString().slice(0, 10);
    const label = isPlain ? symbol.replaceAll("/", "-").toUpperCase() : `${slugOf(symbol)}_${hashOf(this.symbol)}`;
    const stem = `${exchange}_${type}_${day}_${label}`;
    const ending = this.options.format === "parquet" ? "parquet" : type === "outages" ? "csv" : "csv.gz";
    const [name, columns] = [`${stem}.${ending}`, { exchange: "text", symbol: "text", ...own } as const];
    const path = this.draftPath(name);
    const table =
      ending === "parquet"
        ? await ParquetTableWriter.open(path, columns)
        : new CsvWriter(path, columns, ending === "csv.gz");
    this.drafts.push({ name, table });
    return table;
  }

  private draftPath(name: string): string {
    return join(this.options.out, `.${name}.part`);
  }

  /** The newest file's name has the exchange id, and shows how Kraken's pair was spelled when it came. */
  private tardisName(): TardisName {
    const { folder, symbol, options } = this;
    const files = [...folder.filesWith(symbol, TRADES), ...folder.filesWith(symbol, BOOKS)];
    const known = files
      .map(({ name }) => partsOfName(name))
      .findLast(({ exchange }) => exchange && exchange !== OWN_EXCHANGE);
    const exchange = options.exchange ?? known?.exchange;
    if (!exchange) return tardisName(symbol);
    const own = [exchange, known?.exchange].some((id) => id && prefixFor(id) === prefixOf(symbol))
      ? withoutPrefix(symbol)
      : symbol;
    const isV1 = exchange === "kraken" && known?.slug === slugOf(krakenV1Symbol(own));
    return { exchange, symbol: isV1 ? krakenV1Symbol(own) : own };
  }
}
