import { Catalog } from "../../market/catalog.js";
import type { Feed } from "../../market/feed.js";
import { symbolKey } from "../../market/instrument.js";
import { ASK, BID } from "../../market/levels.js";
import { Refusal } from "../../market/refusal.js";
import type { Source, SourceHost, SourceStatus } from "../../market/source.js";
import { afterSnapshot } from "../../market/trust.js";
import { unixSeconds } from "../../runtime/clock.js";
import { DEFAULT_LIMITS } from "../../runtime/limits.js";
import type { SourceEnvironment } from "../environment.js";
import { type PushMessage, parsePush } from "./message.js";
import { requireRoom } from "./room.js";

interface Sequence {
  last: number | undefined;
  /** Changes were lost, so only a snapshot can make the book right. */
  broken: boolean;
}

interface PushedBook {
  feed: Feed;
  sequence: Sequence;
  /** The connection that last changed its levels. */
  publisher: object | undefined;
}

/** Books that publishers send in. */
export class PushSource implements Source {
  readonly name: string = "push";
  readonly catalog = new Catalog();
  readonly acceptsUnknown = true;
  /** Whether `/ingest` and `/api/ingest` lead here. */
  readonly isOpenToNetwork: boolean = true;
  private readonly books = new Map<string, PushedBook>();
  private host: SourceHost | undefined;

  constructor(private readonly environment: SourceEnvironment) {}

  start(host: SourceHost): void | Promise<void> {
    this.host = host;
  }

  stop(): void | Promise<void> {
    this.host = undefined;
  }

  status(): SourceStatus {
    if (this.books.size === 0) return { state: "idle", reason: "nothing has been published yet" };
    for (const { feed } of this.books.values()) if (feed.book().live) return { state: "live" };
    return { state: "down", reason: "every book is stale" };
  }

  /** Applies a message or a batch whole, or throws a Refusal. Returns how many messages were not repeats. */
  publish(input: unknown, publisher?: object): number {
    const { host } = this;
    if (!host) throw new Refusal("upstream_refused", "The server has stopped.");
    const messages = parsePush(input, unixSeconds(this.environment.clock.now()));
    try {
      const { fresh, sequences } = this.inSequence(messages);
      requireRoom(
        fresh,
        this.books.size,
        (key) => this.books.get(key)?.feed.book(),
        this.environment.limits ?? DEFAULT_LIMITS,
      );
      for (const message of fresh) apply(message, this.bookOf(message.symbol, host), publisher);
      for (const [key, sequence] of sequences) this.bookOf(key, host).sequence = sequence;
      return fresh.length;
    } finally {
      host.commit();
    }
  }

  /** Marks stale the books that this publisher last wrote: all, or just one. */
  interrupt(publisher: object, symbol?: string): void {
    for (const [key, book] of this.books) {
      if (book.publisher === publisher && (symbol === undefined || key === symbolKey(symbol)))
        book.feed.interrupt("disconnected");
    }
    this.host?.commit();
  }

  private inSequence(messages: PushMessage[]): { fresh: PushMessage[]; sequences: Map<string, Sequence> } {
    const sequences = new Map<string, Sequence>();
    const fresh = messages.filter(({ symbol, snapshot, seq }) => {
      const key = symbolKey(symbol);
      const book = this.books.get(key);
      const { last, broken } = sequences.get(key) ?? book?.sequence ?? { last: undefined, broken: false };
      if (snapshot) {
        // Any other number starts the count afresh, as a restarted publisher needs.
        if (seq !== undefined && seq === last && book?.feed.book().live) return false;
      } else if (broken) {
        throw new Refusal("sequence_gap", `${symbol} has missed a message. Send a snapshot.`);
      } else if (seq !== undefined && last !== undefined) {
        if (seq <= last) return false;
        if (seq > last + 1) {
          if (book) book.sequence.broken = true;
          book?.feed.interrupt("sequence_gap");
          throw new Refusal("sequence_gap", `${symbol} expected seq ${last + 1} but got ${seq}. Send a snapshot.`);
        }
      }
      sequences.set(key, { last: snapshot ? seq : (seq ?? last), broken: false });
      return true;
    });
    return { fresh, sequences };
  }

  private bookOf(symbol: string, host: SourceHost): PushedBook {
    let book = this.books.get(symbolKey(symbol));
    if (!book) {
      const instrument = { symbol };
      this.catalog.add(instrument);
      book = { feed: host.feed(instrument), sequence: { last: undefined, broken: false }, publisher: undefined };
      this.books.set(symbolKey(symbol), book);
    }
    return book;
  }
}

function apply({ snapshot, bids, asks, trades }: PushMessage, pushed: PushedBook, publisher?: object): void {
  const book = pushed.feed.book();
  // Trades alone say nothing of the levels, so they neither revive a stale book nor take over a live one.
  if (snapshot || bids.length + asks.length > 0) {
    pushed.publisher = publisher;
    if (snapshot) book.reset();
    else book.trust = afterSnapshot();
  }
  for (const [price, amount] of bids) book.set(BID, price, amount);
  for (const [price, amount] of asks) book.set(ASK, price, amount);
  if (!book.live) pushed.publisher = publisher;
  for (const trade of trades) pushed.feed.trade(trade);
}
