import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { TradeEntry } from "../../formats/tardis/layouts.js";
import { runsOf, startOfFile } from "../../formats/tardis/own-recordings.js";
import { RecordedSymbols } from "../../formats/tardis/recorded-symbol.js";
import { Recording } from "../../formats/tardis/recording.js";
import type { Print } from "../../market/contracts/bar-archive.js";
import { messageOf } from "../../market/errors.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Market } from "../../market/market.js";
import type { Span } from "../../market/tape/candles/time-spans.js";
import type { Environment } from "../../runtime/environment.js";
import { partsOfName, TRADES } from "../rows.js";
import { Outages } from "./outages.js";
import { addPrint, type BarTables } from "./tables.js";

/** One step of the work ends at either limit, so that subscribers are served in between. */
const MESSAGES_PER_STEP = 2000;
const SYMBOLS_PER_STEP = 128;
/** Seconds by which a file's name may be dated later than the clock. */
const NAME_SLACK = 0.01;

interface TradesFile {
  name: string;
  /** Unix seconds. */
  start: number;
  process: number;
  size: number;
  run: string;
}

/**
 * Adds recorded trades to the bars, from the files of runs that stored none, or whose bars were lost. Trades in a span
 * that the bars have seen already are skipped, so it is harmless to read a file in vain.
 */
export class Rebuild {
  finished = Promise.resolve();
  private files: TradesFile[] = [];
  private isStopped = false;
  /** Of the run that is being read. */
  private outages = new Outages();

  constructor(
    private readonly folder: string,
    private readonly tables: BarTables,
    private readonly market: Market,
    private readonly environment: Environment,
  ) {}

  get isPending(): boolean {
    return this.files.length > 0;
  }

  async findFiles(): Promise<void> {
    const files: TradesFile[] = [];
    try {
      for (const [name, run] of runsOf(await readdir(this.folder))) {
        const { layout, writer } = partsOfName(name);
        const size = layout === TRADES && (await stat(join(this.folder, name)).catch(() => undefined))?.size;
        if (size) files.push({ name, size, run, start: startOfFile(name), process: Number.parseInt(writer, 10) });
      }
      this.files = files.filter((file) => !this.isCounted(file));
    } catch (error) {
      this.environment.log.warn(`Bars cannot be rebuilt from ${this.folder}: ${messageOf(error)}.`);
    }
  }

  start(): void {
    this.finished = this.readFiles();
  }

  /** Reads every file again, after the store has been lost. */
  restart(): void {
    this.finished = this.finished.then(() => this.findFiles()).then(() => this.readFiles());
  }

  stop(): Promise<void> {
    this.isStopped = true;
    return this.finished;
  }

  private isCounted({ name, size, start, process }: TradesFile): boolean {
    const sql = `SELECT 1 FROM files WHERE name = ? AND size = ?
      UNION ALL SELECT 1 FROM runs WHERE process = ? AND ? BETWEEN since - 0.001 AND until + ${NAME_SLACK}`;
    return this.tables.store.all(sql, name, size, process, start).length > 0;
  }

  private async readFiles(): Promise<void> {
    const { files } = this;
    const { log } = this.environment;
    for (const [index, file] of files.entries()) {
      if (this.isStopped) return;
      log.info(`Rebuilding bars from ${file.name}, file ${index + 1} of ${files.length}.`);
      if (file.run !== files[index - 1]?.run) this.outages = new Outages();
      await this.read(file).catch((error) => log.warn(`Bars lack part of ${file.name}: ${messageOf(error)}.`));
    }
    this.files = [];
  }

  private async read(file: TradesFile): Promise<void> {
    const { store } = this.tables;
    await this.outages.readBeside(this.folder, file.name, () => this.isStopped);
    const symbols = new RecordedSymbols(new Catalog());
    const recording = await Recording.open(join(this.folder, file.name), symbols, () => {}, false);
    if (!recording) return;
    const prints = new Map<string, Print[]>();
    let [stored, messages] = [this.messagesStored(file), 0];
    const save = (size: number | null) => {
      store.transaction(() => {
        if (this.messagesStored(file) !== stored) throw new Error("another process is reading it too");
        for (const [symbol, trades] of prints) this.add(symbol, trades, file);
        store.run("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", file.name, Math.max(stored, messages), size);
      });
      stored = Math.max(stored, messages);
      prints.clear();
    };
    try {
      for (let message = recording.next; message && !this.isStopped; message = recording.next) {
        for (const entry of ++messages > stored ? message.entries : []) {
          if (!(entry instanceof TradeEntry)) continue;
          const [key, { price, amount, time }] = [symbolKey(entry.symbol.instrument.symbol), entry];
          (prints.get(key) ?? prints.set(key, []).get(key))?.push({ price, amount, time: time / 1e6 });
        }
        if (messages - stored >= MESSAGES_PER_STEP || prints.size >= SYMBOLS_PER_STEP) {
          save(null);
          await setImmediate();
        }
        recording.advance();
        if (recording.next) continue;
        await recording.refill().catch((error) => {
          save(null);
          throw error;
        });
      }
      save(this.isStopped ? null : file.size);
    } finally {
      await recording.close();
    }
  }

  private messagesStored({ name }: TradesFile): number {
    const [row] = this.tables.store.all<{ messages: number }>("SELECT messages FROM files WHERE name = ?", name);
    return row?.messages ?? 0;
  }

  private add(symbol: string, prints: Print[], { run }: TradesFile): void {
    const { tables } = this;
    const [head] = tables.heads([symbol]);
    const times = prints.map(({ time }) => time).sort((a, b) => a - b);
    const span: Span = [times[0], times[times.length - 1]];
    const seen = tables.seen(symbol, head, span, run);
    const countedBefore = head.counted.time;
    tables.align(symbol, head, this.market.find(symbol)?.hours);
    for (const print of prints)
      if (!seen.some(([from, to]) => print.time >= from && print.time <= to)) addPrint(head, print);
    // A live tape must now skip these trades, should its upstream send them as history.
    if (head.counted.time > countedBefore) head.writer = "rebuild";
    tables.putHeads([[symbol, head]]);
    // A run is taken to have seen all from an instrument's first trade to its last, but for its recorded outages.
    const sql = "SELECT max(since) AS since FROM spans WHERE symbol = ? AND run = ?";
    const [{ since }] = tables.store.all<{ since: number | null }>(sql, symbol, run);
    for (const part of this.outages.without(symbol, [since ?? span[0], span[1]])) tables.putSpan(symbol, part, run);
  }
}
