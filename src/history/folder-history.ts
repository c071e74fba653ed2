import { setTimeout as sleep } from "node:timers/promises";
import type { History, Kept, PastBook, TradePage, TradeQuery } from "../market/contracts/history.js";
import { ApiError, quoted } from "../market/errors.js";
import { FileReader } from "./file-reader.js";
import type { IndexJob } from "./index-job.js";
import { PastBooks } from "./past-books.js";
import { PastTrades } from "./past-trades.js";
import type { RecordingIndex } from "./recording-index.js";
import { microseconds } from "./rows.js";

/** How long a query waits for indexing to finish. */
const INDEX_WAIT_MS = 2000;

const iso = (seconds: number): string => new Date(seconds * 1000).toISOString();

/** Answers queries about the past from a folder of recordings, including those that other processes wrote. */
export class FolderHistory implements History {
  private readonly books: PastBooks;
  private readonly pastTrades: PastTrades;

  constructor(
    folder: string,
    private readonly index: RecordingIndex,
    private readonly indexJob: IndexJob,
    /** Makes the recorder flush its rows up to a time, and returns the present time. Both are Unix microseconds. */
    private readonly catchUp: (time: number) => Promise<number>,
  ) {
    const reader = new FileReader(folder);
    this.books = new PastBooks(index, reader);
    this.pastTrades = new PastTrades(index, reader);
  }

  kept(symbol?: string): Promise<Kept | undefined> {
    const find = async (now: number) => {
      const span = this.index.span(symbol);
      return span && { from: span.since / 1e6, to: Math.max(span.until, symbol === undefined ? now : 0) / 1e6 };
    };
    return this.runQuery(Infinity, find, { allowsPartial: true });
  }

  bookAt(symbol: string, time: number): Promise<PastBook> {
    const find = async (now: number) => {
      const recorded = this.recordedSymbol(symbol, time, time, now);
      return (await this.books.at(recorded, [time]))[0];
    };
    return this.runQuery(time, find, { isFinal: (book) => book.staleReason !== "not_recorded" });
  }

  booksAt(symbol: string, times: readonly number[]): Promise<PastBook[]> {
    const find = () => this.books.at(this.index.span(symbol)?.symbol ?? symbol, times);
    const isFinal = (books: PastBook[]) => books.every((book) => !book.staleReason);
    return this.runQuery(times.at(-1) ?? 0, find, { isFinal, allowsPartial: true });
  }

  trades(symbol: string, query: TradeQuery): Promise<TradePage> {
    const find = async (now: number) => {
      const page = await this.pastTrades.page(this.index.span(symbol)?.symbol ?? symbol, query);
      // Trades have their own times, which may lie outside the time of recording.
      const hasRange = query.from !== undefined || query.to !== undefined;
      if (page.trades.length === 0 && hasRange) this.recordedSymbol(symbol, query.from ?? 0, query.to ?? Infinity, now);
      return page;
    };
    // A page from an incomplete index would lack trades, and its cursor would skip them. The newest page has no cursor.
    const isNewest = query.from === undefined && query.cursor === undefined;
    return this.runQuery(Infinity, find, { allowsPartial: isNewest });
  }

  /**
   * Runs a query that needs the rows up to a time. While files are being indexed, the answer is returned at once only
   * if it `isFinal`. Otherwise the query waits a little, and is refused if indexing goes on, unless it `allowsPartial`.
   */
  private async runQuery<Answer>(
    seconds: number,
    find: (now: number) => Promise<Answer>,
    { isFinal, allowsPartial }: { isFinal?: (answer: Answer) => boolean; allowsPartial?: boolean },
  ): Promise<Answer> {
    const now = await this.catchUp(microseconds(seconds));
    const { generation } = this.index;
    const wasIdle = !this.indexJob.sweeping;
    const isIndexComplete = () => wasIdle && generation === this.index.generation;
    try {
      const answer = await find(now);
      if (isIndexComplete() || isFinal?.(answer)) return answer;
    } catch (error) {
      if (isIndexComplete()) throw error;
    }
    // After a loss of the index, this closes the open files, so that they are indexed too.
    await this.catchUp(Infinity);
    const waiting = new AbortController();
    await Promise.race([this.indexJob.sweeping, sleep(INDEX_WAIT_MS, undefined, waiting).catch(() => {})]);
    waiting.abort();
    const percent = this.indexJob.percentIndexed;
    if (percent === undefined || allowsPartial) return find(now);
    throw new ApiError("not_kept", `The recordings are still being indexed (${percent}%). Ask again later.`);
  }

  /** Returns the symbol as it was recorded. Throws `not_kept` unless some of the range, in Unix seconds, is kept. */
  private recordedSymbol(symbol: string, from: number, to: number, now: number): string {
    const all = this.index.span();
    if (!all) throw new ApiError("not_kept", "Nothing is kept: nothing has been recorded yet.");
    const end = Math.max(all.until, now);
    const kept = `History is kept from ${iso(Math.ceil(all.since / 1000) / 1000)} to ${iso(end / 1e6)}.`;
    const own = this.index.span(symbol);
    if (!own) throw new ApiError("not_kept", `Nothing of ${quoted(symbol)} has been recorded. ${kept}`);
    if (microseconds(to) < all.since || microseconds(from) > end)
      throw new ApiError("not_kept", `That time is not kept. ${kept}`);
    return own.symbol;
  }
}
