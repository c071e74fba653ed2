import type { Numbers } from "../../formats/json.js";
import { parseFrame } from "../../formats/values.js";
import { StagingBook } from "../../market/book/staging-book.js";
import type { StaleReason } from "../../market/book/sync-state.js";
import { messageOf } from "../../market/errors.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import type { Trade } from "../../market/tape/trade.js";
import { atOnce, type Work } from "../../runtime/work.js";
import type { DecoderContext, Session } from "../../upstream/upstream-spec.js";
import { updateIdOf } from "./fields.js";

/** A book that has had its snapshot and every change since. */
export class SyncedBook extends StagingBook {
  /** The id of the last message applied, where the venue numbers them. */
  id = 0;
  /** The id that this message named as the one before it. Undefined for a snapshot. */
  previousId: number | undefined;
}

/** The base of a decoder, for one socket, of a venue that sends each book as a snapshot and then as changes, in JSON. */
export abstract class DeltaDecoder<Message extends object> {
  protected abstract readonly numbers: Numbers;
  protected readonly books = new Map<string, SyncedBook>();

  constructor(
    /** The mode that subscribes to books. */
    protected readonly bookMode: string,
    /** Levels beyond this are dropped, since venues send no removal for a level that better prices have pushed out. */
    protected readonly depth = Infinity,
  ) {}

  /** Applies a frame. If that may take long, it returns the work that is left. */
  protected abstract apply(frame: Message, context: DecoderContext): Work | undefined;

  decode(text: string, context: DecoderContext): void {
    const work = this.apply(parseFrame<Message>(text, this.numbers), context);
    if (work) atOnce(work);
  }

  /** Completes a session with this decoder. `key` gives the name by which the venue's messages know an instrument. */
  session<I extends Instrument>(key: (instrument: I) => string, session: Omit<Session<I>, "secrets">): Session<I> {
    return {
      secrets: [],
      decodeText: (text, context) => this.decode(text, context),
      parsed: { numbers: this.numbers, apply: (frame, context) => this.apply(frame as Message, context) },
      lost: (context) => this.lost(context),
      ...session,
      request: (action, mode, instruments) => {
        for (const instrument of instruments) this.forget(mode, key(instrument));
        return session.request(action, mode, instruments);
      },
    };
  }

  /** Called when a subscription starts or ends, so that nothing is applied until a new snapshot. */
  forget(mode: string, key: string): void {
    if (mode === this.bookMode) this.books.delete(key);
  }

  /** Called when a frame could not be read, so that any book may have missed a change. */
  lost(context: DecoderContext): void {
    this.books.clear();
    context.resync(this.bookMode);
  }

  /** The book to apply a message to. Undefined for a change that comes before its snapshot. */
  protected bookFor(key: string, isSnapshot: boolean): SyncedBook | undefined {
    if (isSnapshot) this.books.set(key, new SyncedBook());
    return this.books.get(key);
  }

  /**
   * As `bookFor`, where each change names the id of the message before it. Also undefined for a repeat, and for a gap,
   * which drops the book. Only equality counts, as ids may jump or fall. An older message is a gap too, since it cannot
   * be told from a count that has restarted.
   */
  protected chainedBook(
    key: string,
    isSnapshot: boolean,
    ids: [own: unknown, previous: unknown],
    context: DecoderContext,
  ) {
    const [id, previous] = [updateIdOf(ids[0]), isSnapshot ? 0 : updateIdOf(ids[1])];
    const book = this.bookFor(key, isSnapshot);
    if (book?.id === previous) return Object.assign(book, { id, previousId: isSnapshot ? undefined : previous });
    const isRepeat = book?.id === id && (book.previousId ?? previous) === previous;
    if (book && !isRepeat) this.dropBook(key, context, "sequence_gap");
    return undefined;
  }

  /** Publishes the book. `time` is the venue's own, in Unix seconds. */
  protected show(key: string, book: StagingBook, time: number | null, context: DecoderContext): void {
    book.truncate(this.depth);
    const feed = context.feeds.get(key);
    if (!feed) return;
    const shown = feed.book(this.depth);
    shown.adopt(book);
    feed.dateBook(shown, time);
  }

  /** Marks the book as stale, and asks for a new snapshot. */
  protected dropBook(key: string, context: DecoderContext, reason?: StaleReason): void {
    this.books.delete(key);
    if (reason) context.resync(this.bookMode, key, reason);
    else context.resync(this.bookMode, key);
  }
}

/**
 * Reads one instrument's trades. A row that throws is reported and left out, as is one for which `read` gives nothing.
 */
export function readTrades<Row>(
  rows: Row[],
  read: (row: Row) => Trade | undefined,
  symbol: string,
  context: DecoderContext,
): Trade[] {
  return rows.flatMap((row) => {
    try {
      return read(row) ?? [];
    } catch (error) {
      context.malformed(`a trade of ${symbol}: ${messageOf(error)}`);
      return [];
    }
  });
}

/** For a message that holds several instruments' rows. */
export function groupBy<Row>(rows: Row[], keyOf: (row: Row) => string): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const row of rows) {
    const key = keyOf(row);
    const group = groups.get(key);
    if (group) group.push(row);
    else groups.set(key, [row]);
  }
  return groups;
}
