import { setTimeout as sleep } from "node:timers/promises";
import type { History, Kept, PastBook, TradePage, TradeQuery } from "../market/contracts/history.js";
import { ApiError, quoted } from "../market/errors.js";
import { FileReader } from "./file-reader.js";
import type { FolderKeeper } from "./folder-keeper.js";
import { PastBooks } from "./past-books.js";
import { PastTrades } from "./past-trades.js";
import type { RecordingIndex } from "./recording-index.js";
import { microseconds } from "./rows.js";

/** How long a query that the index cannot answer yet waits for it. */
const PATIENCE_MS = 2000;

const iso = (seconds: number): string => new Date(seconds * 1000).toISOString();

/** Answers from a folder of recordings, whoever wrote them. */
export class FolderHistory implements History {
  private readonly books: PastBooks;
  private readonly pastTrades: PastTrades;

  constructor(
    folder: string,
    private readonly index: RecordingIndex,
    private readonly keeper: FolderKeeper,
    /** Has the recorder write out what happened up to a time. Gives the present. Both are Unix microseconds. */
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
    return this.ask(Infinity, find, () => false, find);
  }

  bookAt(symbol: string, time: number): Promise<PastBook> {
    const find = async (now: number) => {
      const recorded = this.recordedSymbol(symbol, time, time, now);
      return (await this.books.at(recorded, [time]))[0];
    };
    return this.ask(time, find, (book) => book.staleReason !== "not_recorded");
  }

  booksAt(symbol: string, times: readonly number[]): Promise<PastBook[]> {
    const find = () => this.books.at(this.index.span(symbol)?.symbol ?? symbol, times);
    return this.ask(times.at(-1) ?? 0, find, (books) => books.every((book) => !book.staleReason), find);
  }

  trades(symbol: string, query: TradeQuery): Promise<TradePage> {
    const find = async (now: number) => {
      const page = await this.pastTrades.page(this.index.span(symbol)?.symbol ?? symbol, query);
      // Trades have their own times, which may lie outside the time of recording.
      const hasRange = query.from !== undefined || query.to !== undefined;
      if (page.trades.length === 0 && hasRange) this.recordedSymbol(symbol, query.from ?? 0, query.to ?? Infinity, now);
      return page;
    };
    // A page from half an index would lack trades, and its cursor would pass over them.
    const isNewest = query.from === undefined && query.cursor === undefined;
    return this.ask(Infinity, find, () => false, isNewest ? find : undefined);
  }

  /**
   * While files are being indexed, only an answer that `isFinal` is given at once. Otherwise the query waits a little
   * and, if indexing goes on, takes `makeDo` or is refused.
   */
  private async ask<Answer>(
    seconds: number,
    find: (now: number) => Promise<Answer>,
    isFinal: (answer: Answer) => boolean,
    makeDo?: (now: number) => Promise<Answer>,
  ): Promise<Answer> {
    const now = await this.catchUp(microseconds(seconds));
    const { generation } = this.index;
    const wasSettled = !this.keeper.sweeping;
    const isSure = () => wasSettled && generation === this.index.generation;
    try {
      const answer = await find(now);
      if (isSure() || isFinal(answer)) return answer;
    } catch (error) {
      if (isSure()) throw error;
    }
    // After a loss of the index, this closes the open files, so that they are indexed too.
    await this.catchUp(Infinity);
    const waiting = new AbortController();
    await Promise.race([this.keeper.sweeping, sleep(PATIENCE_MS, undefined, waiting).catch(() => {})]);
    waiting.abort();
    const percent = this.keeper.percentIndexed;
    if (percent === undefined) return find(now);
    if (makeDo) return makeDo(now);
    throw new ApiError("not_kept", `The recordings are still being indexed (${percent}%). Ask again later.`);
  }

  /** The symbol as it was recorded. Refuses unless some of the range, in Unix seconds, is kept. */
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
