import type { BarArchive, BarWriter, KeptBars } from "../../market/contracts/bar-archive.js";
import type { Sink } from "../../market/contracts/sink.js";
import { messageOf } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import { type Cancel, every, unixSeconds } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import { atOnce, type Work, WorkQueue } from "../../runtime/work.js";
import { Store } from "../store.js";
import { Rebuild } from "./rebuild.js";
import { BARS_SCHEMA, BarTables } from "./tables.js";
import { BarWriteBuffer, type BarWriteBufferOwner } from "./write-buffer.js";

/** Leaves time to finish within the second that a kill may lose. */
const SAVE_MS = 750;
const LEDGERS_PER_STEP = 25;
/** While the store cannot be written, about 50 MB of prints may wait. */
const MAX_WAITING_PRINTS = 500_000;

/** Keeps bars of a minute and longer in a folder of recordings. */
export class StoredBars implements Sink, BarArchive, BarWriteBufferOwner {
  readonly name = "bars";
  fault: string | undefined;
  tables!: BarTables;
  private rebuild!: Rebuild;
  private readonly ledgers = new Set<BarWriteBuffer>();
  /** By symbol. */
  private readonly unsaved = new Map<string, BarWriteBuffer>();
  private readonly queue: WorkQueue;
  private stopSaving: Cancel | undefined;
  private isSaving = false;
  private hasLostStore = false;
  /** The bars hold all that this process has recorded since then. Unix seconds. */
  private since: number;

  constructor(
    private readonly folder: string,
    private readonly environment: Environment,
  ) {
    this.queue = new WorkQueue(environment.clock);
    // Taken before any sink is attached, so that the recorder's first files are dated after it.
    this.since = unixSeconds(environment.clock.now());
  }

  get isRebuilding(): boolean {
    return this.rebuild.isPending;
  }

  /** Settles when every recording has been read into the bars. */
  get rebuilt(): Promise<void> {
    return this.rebuild.finished;
  }

  async attach(market: Market): Promise<void> {
    const { clock, log } = this.environment;
    const store = await Store.open(this.folder, BARS_SCHEMA, log);
    this.tables = new BarTables(store);
    this.rebuild = new Rebuild(this.folder, this.tables, market, this.environment);
    await this.rebuild.findFiles();
    store.onLoss = () => {
      this.hasLostStore = true;
      this.since = unixSeconds(clock.now());
      for (const ledger of this.ledgers) ledger.forget();
    };
    market.barArchive = this;
    this.stopSaving = every(clock, SAVE_MS, () => this.isSaving || this.queue.add(this.save()));
  }

  /** Waits for the sources, as their instruments' trading hours decide where bars begin. */
  async open(): Promise<void> {
    this.rebuild.start();
  }

  async stop(): Promise<void> {
    if (!this.stopSaving) return;
    this.stopSaving();
    this.stopSaving = undefined;
    this.queue.clear();
    await this.rebuild.stop();
    for (const ledger of this.ledgers) ledger.close();
    atOnce(this.save());
    this.tables.store.close();
  }

  barsOf(symbol: string, writer: BarWriter): KeptBars {
    const earlier = this.unsaved.get(symbol);
    try {
      if (earlier) this.write([earlier]);
    } catch (error) {
      this.unsaved.delete(symbol);
      this.failed(error);
    }
    const ledger = new BarWriteBuffer(symbol, writer, this);
    this.ledgers.add(ledger);
    return ledger;
  }

  changed(ledger: BarWriteBuffer): void {
    this.unsaved.set(ledger.symbol, ledger);
  }

  closed(ledger: BarWriteBuffer): void {
    this.ledgers.delete(ledger);
  }

  failed(error: unknown): void {
    if (!this.fault) this.environment.log.warn(`Bars cannot be stored for now: ${messageOf(error)}.`);
    this.fault = messageOf(error);
  }

  private *save(): Work {
    const { store } = this.tables;
    this.isSaving = true;
    try {
      // A round later, the recorder has surely written the trades whose bars were lost.
      if (this.hasLostStore) this.rebuild.restart();
      this.hasLostStore = false;
      store.checkFile();
      const [ledgers, now] = [[...this.unsaved.values()], unixSeconds(this.environment.clock.now())];
      for (let at = 0; at < ledgers.length; at += LEDGERS_PER_STEP) {
        this.write(ledgers.slice(at, at + LEDGERS_PER_STEP).filter((one) => this.unsaved.get(one.symbol) === one));
        yield;
      }
      store.run("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", process.pid, this.since, now);
      this.fault = undefined;
    } catch (error) {
      this.failed(error);
      this.limitWaiting();
    } finally {
      this.isSaving = false;
    }
  }

  private write(ledgers: BarWriteBuffer[]): void {
    const { tables } = this;
    let positions: ReturnType<BarWriteBuffer["applyTo"]>[] = [];
    tables.store.transaction(() => {
      const heads = tables.heads(ledgers.map(({ symbol }) => symbol));
      positions = ledgers.map((ledger, index) => {
        tables.align(ledger.symbol, heads[index], ledger.writer.hours());
        return ledger.applyTo(heads[index]);
      });
      tables.putHeads(ledgers.map(({ symbol }, index) => [symbol, heads[index]]));
    });
    for (const [index, ledger] of ledgers.entries()) {
      ledger.saved(positions[index]);
      this.unsaved.delete(ledger.symbol);
    }
  }

  private limitWaiting(): void {
    const ledgers = [...this.unsaved.values()];
    if (ledgers.reduce((sum, { waiting }) => sum + waiting, 0) <= MAX_WAITING_PRINTS) return;
    for (const ledger of ledgers) ledger.drop();
    this.unsaved.clear();
  }
}
