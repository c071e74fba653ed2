import type { Decimal } from "../decimal.js";
import type { Trade } from "./trade.js";

/** What tells one trade from another. */
type Identity = Pick<Trade, "id" | "time" | "price" | "amount">;

/** The remembered trades that have one time, price and amount. */
interface EqualTrades {
  /** One entry for each trade, oldest first. It is undefined for a trade that had no id. */
  ids: (string | undefined)[];
  /** The stream that last delivered one of these trades, and how many of them it has delivered. */
  stream: object;
  delivered: number;
  /** The same count for earlier streams. It is made only when a second stream comes, which is rare. */
  deliveredBefore?: WeakMap<object, number>;
  /** Their time, as corrected by the caller. */
  date: number;
}

const idOf = ({ id }: Identity): string | undefined => (id === undefined ? undefined : String(id));
const fieldsOf = ({ time, price, amount }: Identity): string => `${time} ${price} ${amount}`;

/** One stream's trades whose ids are rising numbers. None can repeat another, so they need no index yet. */
interface RisingRun {
  stream: object;
  lastId: number;
  /** Id, time, price, amount and date in turn. Once it is full, the oldest trade is at `next` and is overwritten. */
  cells: Decimal[];
  next: number;
}

const RUN_CELLS = 5;

/**
 * Recognises trades that are delivered again: after a reconnect, in a snapshot, or by a second source.
 *
 * Two trades with ids are the same if their ids are. Where either has none, they are compared by time, price and amount.
 * One order can make several trades that are equal in all three, so equal trades are counted for each stream. If one
 * stream has delivered two of them and another then delivers three, only the third is new. A stream is any object that
 * stands for one unbroken run of trades, such as a subscription or the writer of a recording.
 */
export class TradeDeduplicator {
  private readonly ids = new Set<string | undefined>();
  /** Oldest first. */
  private readonly byFields = new Map<string, EqualTrades>();
  private size = 0;
  /** A new iterator would step over every entry that has been deleted, so one is kept, with the entry that it is at. */
  private oldest: { rest: Iterator<[string, EqualTrades]>; entry: [string, EqualTrades] | undefined } | undefined;
  /** Holds the trades in place of the index, for as long as it can. Indexing took a tenth of a busy market's CPU. */
  private run: RisingRun | undefined;

  constructor(
    /** How many trades are remembered. */
    private readonly capacity = Infinity,
    /** Trades up to this date may have been seen and forgotten, so they cannot be recognised. */
    public forgottenUntil = -Infinity,
  ) {}

  /** Remembers all of these trades. */
  static of(trades: readonly Identity[]): TradeDeduplicator {
    const deduplicator = new TradeDeduplicator();
    for (const trade of trades) deduplicator.add(trade, trades);
    return deduplicator;
  }

  /** Whether the trade, or one that it cannot be told from, is remembered. This changes nothing. */
  has(trade: Identity): boolean {
    this.indexRun();
    const [id, equal] = [idOf(trade), this.byFields.get(fieldsOf(trade))];
    return id === undefined ? equal !== undefined : this.ids.has(id) || equal?.ids.includes(undefined) === true;
  }

  /** Whether the stream has delivered this remembered trade, and all that are equal to it. */
  hasDelivered(trade: Identity, stream: object): boolean {
    this.indexRun();
    const equal = this.byFields.get(fieldsOf(trade));
    return equal !== undefined && equal.stream === stream && equal.delivered === equal.ids.length;
  }

  /** Checks the stream's next trade, and remembers it if it is new. */
  isNew(trade: Identity, stream: object = this): boolean {
    if (this.isRepeat(trade, stream)) return false;
    this.add(trade, stream);
    return true;
  }

  /** Checks the stream's next trade. Call it once for each, in order. A new trade is not remembered until `add`. */
  isRepeat(trade: Identity, stream: object): boolean {
    if (this.continuesRun(trade, stream)) return false;
    this.indexRun();
    const [id, equal] = [idOf(trade), this.byFields.get(fieldsOf(trade))];
    const isKnownId = id !== undefined && this.ids.has(id);
    if (!equal) return isKnownId;
    if (equal.stream !== stream) {
      equal.deliveredBefore = (equal.deliveredBefore ?? new WeakMap()).set(equal.stream, equal.delivered);
      equal.delivered = Math.min(equal.deliveredBefore.get(stream) ?? 0, equal.ids.length);
      equal.stream = stream;
    }
    if (isKnownId) {
      equal.delivered = Math.max(equal.delivered, equal.ids.indexOf(id) + 1);
      return true;
    }
    const haveDifferentIds = id !== undefined && equal.ids[equal.delivered] !== undefined;
    if (equal.delivered === equal.ids.length || haveDifferentIds) return false;
    equal.delivered++;
    return true;
  }

  add(trade: Identity, stream: object, date = trade.time): void {
    if (this.continuesRun(trade, stream)) {
      this.addToRun(trade, stream, date);
      return;
    }
    this.indexRun();
    this.index(trade, stream, date);
  }

  private continuesRun(trade: Identity, stream: object): trade is Identity & { id: number } {
    const { run } = this;
    if (typeof trade.id !== "number" || this.size > 0) return false;
    return !run || (run.stream === stream && trade.id > run.lastId);
  }

  private addToRun({ id, time, price, amount }: Identity & { id: number }, stream: object, date: number): void {
    this.run ??= { stream, lastId: id, cells: [], next: 0 };
    const { cells, next } = this.run;
    if (next < cells.length) this.forgottenUntil = Math.max(this.forgottenUntil, cells[next + 4] as number);
    cells[next] = id;
    cells[next + 1] = time;
    cells[next + 2] = price;
    cells[next + 3] = amount;
    cells[next + 4] = date;
    this.run.lastId = id;
    this.run.next = (next + RUN_CELLS) % (this.capacity * RUN_CELLS);
  }

  private indexRun(): void {
    if (!this.run) return;
    const { stream, cells, next } = this.run;
    this.run = undefined;
    for (let done = 0; done < cells.length; done += RUN_CELLS) {
      const at = (next + done) % cells.length;
      const [id, time, price, , date] = cells.slice(at, at + RUN_CELLS) as number[];
      this.index({ id, time, price, amount: cells[at + 3] }, stream, date);
    }
  }

  private index(trade: Identity, stream: object, date: number): void {
    const [id, fields] = [idOf(trade), fieldsOf(trade)];
    const equal = this.byFields.get(fields);
    if (equal) Object.assign(equal, { stream, delivered: equal.ids.push(id), date });
    else this.byFields.set(fields, { ids: [id], stream, delivered: 1, date });
    if (id !== undefined) this.ids.add(id);
    if (++this.size > this.capacity) this.forgetOldest();
  }

  private forgetOldest(): void {
    this.oldest ??= { rest: this.byFields.entries(), entry: undefined };
    const [fields, equal]: [string, EqualTrades] = this.oldest.entry ?? this.oldest.rest.next().value;
    this.ids.delete(equal.ids.shift());
    this.size--;
    equal.delivered = Math.max(0, equal.delivered - 1);
    this.oldest.entry = equal.ids.length > 0 ? [fields, equal] : undefined;
    if (equal.ids.length === 0) this.byFields.delete(fields);
    this.forgottenUntil = Math.max(this.forgottenUntil, equal.date);
  }
}
