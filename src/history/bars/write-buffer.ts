import { randomBytes } from "node:crypto";
import type { ArchivedBars, BarWriter, Print, SeenBars } from "../../market/contracts/bar-archive.js";
import type { BarRange } from "../../market/tape/candles/bar.js";
import type { Resolution } from "../../market/tape/candles/resolutions.js";
import { type Span, unite } from "../../market/tape/candles/time-spans.js";
import { addPrint, type BarTables, type Head } from "./tables.js";
import { emptyWatermark, uncounted, type Watermark } from "./watermark.js";

export interface BarWriteBufferOwner {
  readonly tables: BarTables;
  /** Whether recordings wait to be read. They may hold the trade that a broker's first tick restates. */
  readonly isRebuilding: boolean;
  changed(buffer: BarWriteBuffer): void;
  closed(buffer: BarWriteBuffer): void;
  failed(error: unknown): void;
}

/** What a buffer must remember once its changes are stored. */
interface Position {
  /** What other writers had counted when this buffer began to write. */
  inherited: Watermark;
  /** This buffer's saved prints that have the very time of `inherited`. */
  atWatermark: Print[];
  /** The stored bars have this buffer's trades only from here on. */
  notBefore: number;
}

/**
 * Buffers one instrument's trades until its bars are saved. Whenever another writer has stored bars in between, be it
 * an earlier tape, another process or a rebuild, the trades that it has counted are skipped.
 */
export class BarWriteBuffer implements ArchivedBars {
  private readonly id = randomBytes(6).toString("base64url");
  private position: Position = { inherited: emptyWatermark(), atWatermark: [], notBefore: 0 };
  private prints: Print[] = [];
  private spans: Span[] = [];
  /** Whether this buffer has saved or dropped any prints. */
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

  /** Adds the buffered trades to the head. The buffer itself stays as it is, in case the head cannot be stored. */
  applyTo(head: Head): Position {
    const { time, prints } = this.inheritedFrom(head);
    const inherited = { time, prints: [...prints] };
    const earlier = head.writer === this.id ? this.position.atWatermark : [];
    const atWatermark = [...earlier, ...this.prints.filter((print) => print.time === time)];
    const current = this.isClosed ? undefined : this.writer.span();
    const resumed = this.hasDropped ? (this.prints[0]?.time ?? current?.[1] ?? Infinity) : 0;
    const notBefore = Math.max(this.position.notBefore, inherited.time, resumed);
    for (const print of uncounted(inherited, earlier, this.prints)) addPrint(head, print);
    const spans = [...this.spans, ...(current ? [current] : [])];
    head.spans = unite([...head.spans, ...spans.map(([from, to]): Span => [Math.max(from, notBefore), to])]);
    head.writer = this.id;
    return { inherited, atWatermark, notBefore: notBefore < Infinity ? notBefore : this.position.notBefore };
  }

  /** The head that `applyTo` changed is stored. */
  saved(position: Position): void {
    this.position = position;
    this.clear(false);
  }

  /** Discards the buffered trades. The bars that they belonged to will be partial. */
  drop(): void {
    this.clear(true);
  }

  /** The store has been lost, and with it all that this buffer saved. */
  forget(): void {
    this.hasDropped ||= this.hasPast;
  }

  private clear(hasDropped: boolean): void {
    this.hasPast ||= this.prints.length > 0;
    this.hasDropped = hasDropped;
    this.prints = [];
    this.spans = [];
  }

  private inheritedFrom(head: Head): Watermark {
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
