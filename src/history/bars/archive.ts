import type { ArchivedBars, BarArchive, BarWriter } from "../../market/contracts/bar-archive.js";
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

/** A kill may lose up to a second of bars. Saving this often leaves time to finish within that. */
const SAVE_MS = 750;
const BUFFERS_PER_STEP = 25;
/** While the store cannot be written, about 50 MB of prints may wait. */
const MAX_WAITING_PRINTS = 500_000;

/** Keeps bars of a minute and longer in a folder of recordings. */
export class StoredBars implements Sink, BarArchive, BarWriteBufferOwner {
  readonly name = "bars";
  fault: string | undefined;
  tables!: BarTables;
  private rebuild!: Rebuild;
  private readonly buffers = new Set<BarWriteBuffer>();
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
      for (const buffer of this.buffers) buffer.forget();
    };
    market.barArchive = this;
    this.stopSaving = every(clock, SAVE_MS, () => {
      // A save would otherwise store the time of a pause as one in which every trade was seen.
      market.checkPause();
      if (!this.isSaving) this.queue.add(this.save());
    });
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
    for (const buffer of this.buffers) buffer.close();
    atOnce(this.save());
    this.tables.store.close();
  }

  barsOf(symbol: string, writer: BarWriter): ArchivedBars {
    const earlier = this.unsaved.get(symbol);
    try {
      if (earlier) this.write([earlier]);
    } catch (error) {
      this.unsaved.delete(symbol);
      this.failed(error);
    }
    const buffer = new BarWriteBuffer(symbol, writer, this);
    this.buffers.add(buffer);
    return buffer;
  }

  changed(buffer: BarWriteBuffer): void {
    this.unsaved.set(buffer.symbol, buffer);
  }

  closed(buffer: BarWriteBuffer): void {
    this.buffers.delete(buffer);
  }

  failed(error: unknown): void {
    if (!this.fault) this.environment.log.warn(`Bars cannot be stored for now: ${messageOf(error)}.`);
    this.fault = messageOf(error);
  }

  private *save(): Work {
    const { store } = this.tables;
    this.isSaving = true;
    try {
      // By the next save after the loss, the recorder has written the trades from which the bars are rebuilt.
      if (this.hasLostStore) this.rebuild.restart();
      this.hasLostStore = false;
      store.checkFile();
      const [buffers, now] = [[...this.unsaved.values()], unixSeconds(this.environment.clock.now())];
      for (let at = 0; at < buffers.length; at += BUFFERS_PER_STEP) {
        this.write(buffers.slice(at, at + BUFFERS_PER_STEP).filter((one) => this.unsaved.get(one.symbol) === one));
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

  private write(buffers: BarWriteBuffer[]): void {
    const { tables } = this;
    let positions: ReturnType<BarWriteBuffer["applyTo"]>[] = [];
    tables.store.transaction(() => {
      const heads = tables.heads(buffers.map(({ symbol }) => symbol));
      positions = buffers.map((buffer, index) => {
        tables.align(buffer.symbol, heads[index], buffer.writer.hours());
        return buffer.applyTo(heads[index]);
      });
      tables.putHeads(buffers.map(({ symbol }, index) => [symbol, heads[index]]));
    });
    for (const [index, buffer] of buffers.entries()) {
      buffer.saved(positions[index]);
      this.unsaved.delete(buffer.symbol);
    }
  }

  private limitWaiting(): void {
    const buffers = [...this.unsaved.values()];
    if (buffers.reduce((sum, { waiting }) => sum + waiting, 0) <= MAX_WAITING_PRINTS) return;
    for (const buffer of buffers) buffer.drop();
    this.unsaved.clear();
  }
}
