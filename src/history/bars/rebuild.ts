import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { TradeEntry } from "../../formats/tardis/layouts.js";
import { RecordedSymbols } from "../../formats/tardis/recorded-symbol.js";
import { Recording } from "../../formats/tardis/recording.js";
import type { Print } from "../../market/contracts/bar-archive.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { DAY_SECONDS, symbolKey } from "../../market/instruments/instrument.js";
import type { Market } from "../../market/market.js";
import { messageOf } from "../../market/refusal.js";
import type { Span } from "../../market/tape/candles/spans.js";
import type { Environment } from "../../runtime/environment.js";
import { addPrint, type BarTables } from "./tables.js";

const OWN_TRADES = /^(\d{4}-\d\d-\d\dT\d\d)-(\d\d)-(\d\d)-(\d{3})Z_(\d+)_trades\.csv\.gz$/;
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
  /** The same run's file of the day before. */
  previous?: string;
}

/**
 * Adds recorded trades to the bars, from the files of runs that stored none, or whose bars were lost. Trades in a span
 * that the bars have seen already are skipped, so it is harmless to read a file in vain.
 */
export class Rebuild {
  finished = Promise.resolve();
  private files: TradesFile[] = [];
  private isStopped = false;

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
      for (const name of (await readdir(this.folder)).sort()) {
        const [, hour, minute, second, ms, process] = OWN_TRADES.exec(name) ?? [];
        const size = hour && (await stat(join(this.folder, name)).catch(() => undefined))?.size;
        if (!size) continue;
        const file = { name, size, start: Date.parse(`${hour}:${minute}:${second}.${ms}Z`) / 1000, process: +process };
        const last = files.at(-1);
        files.push({ ...file, previous: last && runsOn(last, file) ? last.name : undefined });
      }
      this.files = files.filter((file) => !this.isCounted(file));
    } catch (error) {
      this.environment.log.warn(`Bars cannot be rebuilt from ${this.folder}: ${messageOf(error)}.`);
    }
  }

  start(): void {
    this.finished = this.readFiles();
  }

  /** The store has been lost. */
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
      await this.read(file).catch((error) => log.warn(`Bars lack part of ${file.name}: ${messageOf(error)}.`));
    }
    this.files = [];
  }

  private async read(file: TradesFile): Promise<void> {
    const { store } = this.tables;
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

  private add(symbol: string, prints: Print[], file: TradesFile): void {
    const { tables } = this;
    const [head] = tables.heads([symbol]);
    const times = prints.map(({ time }) => time).sort((a, b) => a - b);
    const span: Span = [times[0], times[times.length - 1]];
    // The last date of the day before may go on in this file, so that file's span hides nothing here.
    const seen = tables.seen(symbol, head, span, [file.name, file.previous ?? file.name]);
    const countedBefore = head.counted.time;
    tables.align(symbol, head, this.market.find(symbol)?.hours);
    for (const print of prints)
      if (!seen.some(([from, to]) => print.time >= from && print.time <= to)) addPrint(head, print);
    // A live tape must now skip these trades, should its upstream send them as history.
    if (head.counted.time > countedBefore) head.writer = "rebuild";
    tables.putHeads([[symbol, head]]);
    tables.putSpan(symbol, [this.spanStart(symbol, file) ?? span[0], span[1]], file.name);
  }

  /** A run is taken to have seen all from an instrument's first trade to its last, across midnight too. */
  private spanStart(symbol: string, { name, previous = name }: TradesFile): number | undefined {
    const sql = "SELECT min(since) AS since FROM spans WHERE symbol = ? AND file IN (?, ?)";
    return this.tables.store.all<{ since: number | null }>(sql, symbol, name, previous)[0].since ?? undefined;
  }
}

/** In a container every run has the same process number, so the new file must also begin just after midnight. */
const runsOn = (earlier: Omit<TradesFile, "previous">, { process, start }: TradesFile): boolean =>
  process === earlier.process && start % DAY_SECONDS < 60 && start - earlier.start < DAY_SECONDS + 60;
