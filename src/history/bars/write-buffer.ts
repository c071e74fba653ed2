import { randomBytes } from "node:crypto";
import type { BarWriter, KeptBars, Print, SeenBars } from "../../market/contracts/bar-archive.js";
import type { BarRange } from "../../market/tape/candles/bar.js";
import type { Resolution } from "../../market/tape/candles/resolutions.js";
import { type Span, unite } from "../../market/tape/candles/spans.js";
import { type Counted, copyOf, nothingCounted, strikeOff } from "./counted.js";
import { addPrint, type BarTables, type Head } from "./tables.js";

export interface BarWriteBufferOwner {
  readonly tables: BarTables;
  /** Whether recordings wait to be read. They may hold the trade that a broker's first tick restates. */
  readonly isRebuilding: boolean;
  changed(ledger: BarWriteBuffer): void;
  closed(ledger: BarWriteBuffer): void;
  failed(error: unknown): void;
}

/** What a ledger must remember once its changes are stored. */
interface Position {
  /** What others had counted when this ledger took the head over. */
  inherited: Counted;
  /** The stored bars have this ledger's trades only from here on. */
  notBefore: number;
}

/**
 * One tape's account with the stored bars. Its prints wait here until they are saved. Whenever somebody else has written
 * in between, be it an earlier tape, another process or a rebuild, what that one has counted is skipped.
 */
export class BarWriteBuffer implements KeptBars {
  private readonly id = randomBytes(6).toString("base64url");
  private position: Position = { inherited: nothingCounted(), notBefore: 0 };
  private prints: Print[] = [];
  private spans: Span[] = [];
  /** Whether earlier prints have left this ledger, saved or not. */
  private hasPast = false;
  private hasDropped = false;
  private isClosed = false;

  constructor(
    readonly symbol: string,
    readonly writer: BarWriter,
    private readonly owner: BarWriteBufferOwner,
  ) {}

  get waiting(): number {
    return this.prints.length;
  }

  add(print: Print): void {
    const mayBeRecorded = print.isRestated && this.owner.isRebuilding;
    if (this.prints.push(mayBeRecorded ? { ...print, amount: 0 } : print) === 1) this.owner.changed(this);
  }

  saw(span: Span): void {
    this.spans.push(span);
    this.owner.changed(this);
  }

  read(resolution: Resolution, range: BarRange): SeenBars {
    const { tables } = this.owner;
    return this.withHead({ bars: [], seen: [] }, (head) => {
      this.applyTo(head);
      return tables.read(this.symbol, head, resolution, range);
    });
  }

  countedUntil(): number {
    return this.withHead(0, (head) => this.inheritedFrom(head).time);
  }

  close(): void {
    const span = this.writer.span();
    if (span) this.saw(span);
    this.isClosed = true;
    this.owner.closed(this);
  }

  /** Adds all that waits to the head. The ledger itself stays as it is, in case the head cannot be stored. */
  applyTo(head: Head): Position {
    const inherited = copyOf(this.inheritedFrom(head));
    const current = this.isClosed ? undefined : this.writer.span();
    const resumed = this.hasDropped ? (this.prints[0]?.time ?? current?.[1] ?? Infinity) : 0;
    const notBefore = Math.max(this.position.notBefore, inherited.time, resumed);
    for (const print of this.prints) if (!strikeOff(inherited, print)) addPrint(head, print);
    const spans = [...this.spans, ...(current ? [current] : [])];
    head.spans = unite([...head.spans, ...spans.map(([from, to]): Span => [Math.max(from, notBefore), to])]);
    head.writer = this.id;
    return { inherited, notBefore: notBefore < Infinity ? notBefore : this.position.notBefore };
  }

  /** The head that `applyTo` changed is stored. */
  saved(position: Position): void {
    this.position = position;
    this.clear(false);
  }

  /** Gives up what waits. The bars that it belonged to will be partial. */
  drop(): void {
    this.clear(true);
  }

  /** The store has been lost, and with it all that this ledger saved. */
  forget(): void {
    this.hasDropped ||= this.hasPast;
  }

  private clear(hasDropped: boolean): void {
    this.hasPast ||= this.prints.length > 0;
    this.hasDropped = hasDropped;
    this.prints = [];
    this.spans = [];
  }

  private inheritedFrom(head: Head): Counted {
    return head.writer === this.id ? this.position.inherited : head.counted;
  }

  private withHead<Result>(fallback: Result, use: (head: Head) => Result): Result {
    const { symbol, owner } = this;
    const { tables } = owner;
    try {
      let [head] = tables.heads([symbol]);
      const hours = this.writer.hours();
      if (head.counted.time === 0) head.hours = hours;
      if (hours && !head.hours) {
        tables.store.transaction(() => {
          [head] = tables.heads([symbol]);
          tables.align(symbol, head, hours);
          tables.putHeads([[symbol, head]]);
        });
      }
      return use(head);
    } catch (error) {
      this.owner.failed(error);
      return fallback;
    }
  }
}
