import { access, constants, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { OWN_EXCHANGE, symbolField } from "../formats/tardis/own-recordings.js";
import { BookTracker, type LevelChanges } from "../market/book/book-tracker.js";
import type { Sink } from "../market/contracts/sink.js";
import { DAY_SECONDS } from "../market/instruments/instrument.js";
import type { Listing } from "../market/listing.js";
import type { Market, Tap } from "../market/market.js";
import { messageOf } from "../market/refusal.js";
import type { Trade } from "../market/tape/trade.js";
import { type Cancel, every } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { GzipLog } from "./gzip-log.js";

const FLUSH_MS = 250;
const MAX_WAITING_LENGTH = 128 * 1024 * 1024;
const COMMON_COLUMNS = "exchange,symbol,timestamp,local_timestamp";

/** One UTC day's files. Each book starts with a snapshot in them. */
interface Day {
  number: number;
  books: GzipLog;
  trades: GzipLog;
  trackers: WeakMap<Listing, BookTracker>;
}

/** Writes the books and trades that pass through the market, in Tardis's layouts. It asks the sources for nothing. */
export class Recorder implements Sink, Tap {
  readonly name = "recorder";
  fault: string | undefined;
  /** Days with open files. New rows go to the last. */
  private days: Day[] = [];
  private readonly trades = new Map<Listing, Trade[]>();
  private lastTime = 0;
  private writing: Promise<void> | undefined;
  private stopFlushing: Cancel | undefined;

  constructor(
    private readonly folder: string,
    private readonly environment: Environment,
  ) {}

  async attach(market: Market): Promise<void> {
    try {
      await mkdir(this.folder, { recursive: true });
      await access(this.folder, constants.W_OK);
    } catch (error) {
      throw new Error(`Cannot record into ${this.folder}: ${messageOf(error)}.`);
    }
    market.tap = this;
    this.stopFlushing = every(this.environment.clock, FLUSH_MS, () => void this.flush());
  }

  async stop(): Promise<void> {
    this.stopFlushing?.();
    await this.writing;
    await this.flush();
    await this.end("the server has stopped");
  }

  traded(listing: Listing, trade: Trade): void {
    if (!this.fault) (this.trades.get(listing) ?? this.trades.set(listing, []).get(listing))?.push(trade);
  }

  committed(listing: Listing): void {
    if (this.fault) return;
    const time = this.nextTime();
    const day = this.dayOf(time);
    if (day.books.waitingLength + day.trades.waitingLength > MAX_WAITING_LENGTH) {
      this.fail("the disk does not keep up");
      return;
    }
    const head = `${OWN_EXCHANGE},${symbolField(listing.instrument.symbol)}`;
    for (const { price, amount, side, time: seconds } of this.trades.get(listing) ?? []) {
      // The layout's times have 16 digits.
      const own = seconds >= 1e9 && seconds < 9e9 ? Math.round(seconds * 1e6) : time;
      day.trades.add(`${head},${own},${time},,${side ?? "unknown"},${price},${amount}\n`);
    }
    this.trades.delete(listing);

    const known = day.trackers.get(listing);
    if (!known && !listing.book.live) return;
    const tracker = known ?? new BookTracker();
    const [bids, asks] = tracker.advance(listing.book);
    day.trackers.set(listing, tracker);
    // An empty book still needs a row to be a snapshot.
    if (!known && bids.length + asks.length === 0) bids.push([0, 0]);
    const rows = (side: string, changes: LevelChanges) =>
      changes.map(([price, amount]) => `${head},${time},${time},${!known},${side},${price},${amount}\n`).join("");
    day.books.add(rows("ask", asks) + rows("bid", bids));
  }

  /**
   * A unique time in microseconds for each message. It never ends in 0, which a reader might take for a spreadsheet's
   * rounding.
   */
  private nextTime(): number {
    const time = Math.max(this.lastTime + 1, Math.round(this.environment.clock.now() * 1000));
    this.lastTime = time % 10 === 0 ? time + 1 : time;
    return this.lastTime;
  }

  private dayOf(time: number): Day {
    const number = Math.floor(time / 1e6 / DAY_SECONDS);
    const last = this.days.at(-1);
    if (last?.number === number) return last;
    const stamp = new Date(time / 1000).toISOString().replace(/[:.]/g, "-");
    const log = (layout: string, columns: string) =>
      new GzipLog(join(this.folder, `${stamp}_${process.pid}_${layout}.csv.gz`), `${COMMON_COLUMNS},${columns}\n`);
    const day = {
      number,
      books: log("incremental_book_L2", "is_snapshot,side,price,amount"),
      trades: log("trades", "id,side,price,amount"),
      trackers: new WeakMap(),
    };
    this.days.push(day);
    return day;
  }

  private flush(): Promise<void> {
    this.writing ??= this.write()
      .catch((error) => this.fail(messageOf(error)))
      .finally(() => {
        this.writing = undefined;
      });
    return this.writing;
  }

  private async write(): Promise<void> {
    const finished = this.days.slice(0, -1);
    for (const { books, trades } of this.days) for (const log of [books, trades]) await log.flush();
    this.days = this.days.filter((day) => !finished.includes(day));
    for (const { books, trades } of finished) for (const log of [books, trades]) await log.close();
  }

  private fail(cause: string): void {
    if (this.fault) return;
    this.environment.log.error(`Recording has stopped: ${cause}. The feed goes on.`);
    void this.end(cause);
  }

  private async end(cause: string): Promise<void> {
    this.fault ??= cause;
    this.stopFlushing?.();
    this.trades.clear();
    await Promise.all(this.days.splice(0).flatMap(({ books, trades }) => [books.close(), trades.close()]));
  }
}
